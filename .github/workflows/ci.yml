name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # Debian, because .ci/run installs Debian's packages of Chromium and PostgreSQL.
    # The image has only the oldest Python that we support. .ci/check-newest fetches a newer one.
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
