"""A notification by mail, from a real daemon to a mail server on loopback."""

import email
import email.policy
import socketserver
import subprocess
import threading

from tests.support.programs import TRIBLUE, free_port, wait_for


class MailSession(socketserver.StreamRequestHandler):
    """As much of SMTP as a client needs to hand in a mail."""

    def handle(self):
        recipients = []
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb = line[:4].upper()
            if verb == b"RCPT":
                recipients.append(line.decode().partition("<")[2].partition(">")[0])
            elif verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(
                    (recipients, email.message_from_bytes(text, policy=email.policy.default))
                )
            self.wfile.write(b"221 bye\r\n" if verb == b"QUIT" else b"250 ok\r\n")


def test_a_receiver_that_is_silent_is_told_by_mail(tmp_path):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), MailSession) as server:
        server.mails = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"mailto://127.0.0.1:{server.server_address[1]}?from=gnss@lab.example&to=duty@lab.example"
        (config := tmp_path / "triblue.toml").write_text(
            f'[notify]\nurls = ["{url}"]\n[[receiver]]\nsource = "tcp://127.0.0.1:{free_port()}"\n'
            "[receiver.alarms]\nno_data_s = 1\n"
        )
        flags = "--config", config, "--http", "off", "--mqtt-port", str(free_port()), "--state-dir", tmp_path
        with subprocess.Popen([*TRIBLUE, "run", *flags]) as daemon:
            try:
                [(recipients, mail)] = wait_for(lambda: server.mails, "the mail")
            finally:
                daemon.terminate()
                server.shutdown()
    assert recipients == ["duty@lab.example"]
    assert mail["Subject"].startswith("triblue: ALARM lab/rx/no_data: ")
    assert "ALARM lab/rx/no_data" in mail.get_body(("plain",)).get_content()
