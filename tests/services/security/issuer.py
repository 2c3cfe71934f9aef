"""An OAuth issuer on loopback, whose signed tokens the secured Kafka checks against its key."""

import json
import math
import ssl
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from tests.services.serving import InAThread

_KEY = rsa.generate_private_key(65537, 2048)
AUDIENCE, NAME = "kafka", "tests"


def _text(data):
    return urlsafe_b64encode(data).decode().rstrip("=")


def key_set():
    modulus = _KEY.public_key().public_numbers().n.to_bytes(256)
    return json.dumps({"keys": [{"kty": "RSA", "kid": "1", "alg": "RS256", "n": _text(modulus), "e": "AQAB"}]})


class Issuer(InAThread, ThreadingHTTPServer):
    """Any client has `secret`. `failure` is a status and a body to answer with. `granted` has each request's form."""

    def __init__(self, certificates, secret):
        super().__init__(("127.0.0.1", 0), _Handler)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*certificates.server.values())
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url, self.secret = f"https://127.0.0.1:{self.server_port}/token", secret
        self.seconds, self.audience, self.failure, self.says_lifetime = 3600, AUDIENCE, None, True
        self.granted, self.tokens, self.requests = [], [], 0

    def reply(self, authorization, form):
        self.requests += 1
        client, secret = map(unquote_plus, b64decode(authorization.removeprefix("Basic ")).decode().split(":"))
        if self.failure:
            return self.failure
        if secret != self.secret or form["grant_type"] != "client_credentials":
            return 401, {"error": "invalid_client", "error_description": f"{secret} is wrong"}
        now = time.time()
        claims = {
            "iss": NAME,
            "sub": client,
            "aud": self.audience,
            "iat": int(now),
            "exp": math.ceil(now) + self.seconds,
        }
        signed = ".".join(_text(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
        self.tokens.append(
            token := f"{signed}.{_text(_KEY.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"
        )
        self.granted.append(form | {"client": client})
        lifetime = {"expires_in": str(self.seconds)} if self.says_lifetime else {}
        return 200, {"access_token": token, "token_type": "Bearer", **lifetime}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, answer = self.server.reply(self.headers["Authorization"], form)
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
