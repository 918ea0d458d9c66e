import threading
import time
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return answer


def curve(client, run_id, key):
    return sorted((metric.step, metric.value) for metric in client.get_metric_history(run_id, key))


def forward(port, method, path, body=None):
    connection = HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request(method, path, body, {"Content-Type": "application/json"})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


class Gate(ThreadingHTTPServer):
    """Stands before a real server. `fault(path)` may say `error`, `hang` or `lose the answer`."""

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _GateHandler)
        self.behind, self.fault = port, lambda path: None
        self.requests, self.logins, self.own_answers = [], set(), {}
        self.closing = threading.Event()
        self.uri = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *_):
        """Clients are meant to give up on it."""


class _GateHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        gate = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = gate.fault(self.path)
        gate.requests.append(self.path)
        gate.logins.add(self.headers.get("Authorization"))
        if fault == "hang":
            gate.closing.wait()
        status, answer = 500, b"out of order"
        if self.path in gate.own_answers:
            status, answer = 200, gate.own_answers[self.path]
        elif fault in (None, "lose the answer"):
            passed_on = forward(gate.behind, self.command, self.path, body)
            status, answer = (status, answer) if fault else passed_on
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_POST = do_PUT = do_GET

    def log_message(self, *_):
        pass
