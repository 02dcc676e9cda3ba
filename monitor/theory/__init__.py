"""The paper's limit laws, tests and diagnostics, for research. The cube uses none of them."""
