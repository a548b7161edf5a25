"""nginx on loopback, as a lab would put it in front of the dashboard."""

import contextlib
import subprocess

from tests.support.programs import free_port, listening, need, wait_for

_CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate proxy.crt;
        ssl_certificate_key proxy.key;
        location /gnss/ {{
            proxy_pass http://127.0.0.1:{behind}/;
            proxy_set_header Host $http_host;
        }}
    }}
}}
"""


@contextlib.contextmanager
def tls_proxy(folder, behind):
    """Gives the URL, below a path, of the server on the port `behind`."""
    nginx, port = need("nginx", "nginx-light"), free_port()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1"
    files = "-keyout", "proxy.key", "-out", "proxy.crt"
    subprocess.run(
        [need("openssl", "openssl"), *request.split(), *files], cwd=folder, check=True, capture_output=True
    )
    (folder / "nginx.conf").write_text(_CONFIG.format(port=port, behind=behind))
    with subprocess.Popen([nginx, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_for(lambda: listening(port), "nginx")
            yield f"https://127.0.0.1:{port}/gnss/"
        finally:
            process.terminate()
