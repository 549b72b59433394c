"""Pages in a real browser, served from this process so that every request is seen."""

import functools
import html
import http.server
import json
import os
import re
import shutil
import subprocess
import threading

import pytest

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-sync disable-background-networking "
    "disable-component-update"
)


def chromium(profile, *arguments):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = FLAGS.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), f"--user-data-dir={profile}", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def visit(path, script, width=900, scripts=True):
    """What `script` returns, given the document as `page`; and the paths that were asked for.

    The page is in a frame, since a headless window cannot be as narrow as a phone or have its scripts off.
    """
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    (path.parent / "frame.html").write_text(
        f'<link rel="icon" href="data:,"><iframe style="width:{width}px;border:0" src="{path.name}" '
        f"""{"" if scripts else 'sandbox="allow-same-origin"'}></iframe><script>onload = () => {{"""
        "const page = frames[0].document, all = (query) => [...page.querySelectorAll(query)];"
        f"document.title = JSON.stringify((() => {{ {script} }})()) }}</script>",
        "utf-8",
    )
    handler = functools.partial(Handler, directory=path.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/frame.html"
            dom = chromium(path.parent / "profile", "--no-proxy-server", "--dump-dom", address)
        finally:
            server.shutdown()
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1])), set(asked) - {"/frame.html"}


def printed_pages(path):
    pdf = path.with_suffix(".pdf")
    chromium(path.parent / "profile", f"--print-to-pdf={pdf}", path.as_uri())
    return len(re.findall(rb"/Type /Page\b", pdf.read_bytes()))


def text_of(path):
    """What a reader sees, without the charts or anything that is folded away."""
    page = re.sub(
        r"<(style|script|details|svg class).*?</(style|script|details|text></svg)>",
        "",
        path.read_text("utf-8"),
        flags=re.DOTALL,
    )
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.sub("</?b>", "", page))).split())
