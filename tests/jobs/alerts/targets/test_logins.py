import ssl
import subprocess
from urllib.parse import quote

import pytest

from jobs.alerts.targets import send
from tests.servers import Mailbox

USER = "me@corp.example"
PASSWORDS = ["a:b", "a@b", "a/b", "a?b", "a#b", "a&b", "a+b", "100%", "a b", "50%ab", "%41/[x]"]
ADDRESSES = "from=glks@example.org&to=desk@example.org&verify=no"
DOCUMENTED = "mailtos://${SMTP_USER}:${SMTP_PASSWORD}@${SMTP_HOST}?" + ADDRESSES


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    pem = tmp_path_factory.mktemp("tls") / "server.pem"
    request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    subprocess.run([*request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    return context


@pytest.fixture
def mail(tls, monkeypatch):
    def send_to_server(template, password, **variables):
        with Mailbox(login=(USER, password), tls=tls) as mailbox:
            host = f"127.0.0.1:{mailbox.port}"
            usual = {"SMTP_USER": USER, "SMTP_PASSWORD": password, "SMTP_HOST": host}
            for name, value in (usual | variables).items():
                monkeypatch.setenv(name, value.replace("HOST", host))
            reason = send("mail", template, "Title", "Body")
        assert len(mailbox.messages) == (reason is None)
        return reason

    return send_to_server


@pytest.mark.parametrize("password", [*PASSWORDS, " ".join(PASSWORDS)])
def test_the_documented_url_logs_in_with_raw_and_with_encoded_values(mail, password):
    assert mail(DOCUMENTED, password) is None
    encoded = {"SMTP_USER": quote(USER), "SMTP_PASSWORD": quote(password, safe="")}
    assert mail(DOCUMENTED, password, **encoded) is None


def test_a_wrong_password_is_a_failure(mail):
    assert mail(DOCUMENTED, "a:b", SMTP_PASSWORD="a") == "SMTP 535"


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("${PART}", f"mailtos://me%40corp.example:a%3Ab%40c@HOST?{ADDRESSES}"),
        ("${PART}", f"mailtos://me@corp.example:a:b@c@HOST?{ADDRESSES}"),
        ("mailtos://${PART}@${SMTP_HOST}?" + ADDRESSES, "me@corp.example:a:b@c"),
        ("mailtos://${PART}@${SMTP_HOST}?" + ADDRESSES, "me%40corp.example:a%3Ab%40c"),
        ("mailtos://me@corp.example:${PART}@${SMTP_HOST}?" + ADDRESSES, "a:b@c"),
        ("mailtos://${SMTP_USER}:${SMTP_PASSWORD}@${SMTP_HOST}?${PART}", ADDRESSES),
    ],
)
def test_a_variable_may_hold_any_part_of_the_url(mail, template, value):
    assert mail(template, "a:b@c", PART=value) is None


def test_the_login_may_stand_in_the_query(mail):
    template = "mailtos://${SMTP_HOST}?user=${SMTP_USER}&pass=${SMTP_PASSWORD}&" + ADDRESSES
    assert mail(template, "a:b@c/d?e#f&g+h;i j=%") is None
