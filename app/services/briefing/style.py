"""The briefing's style sheet. It is inline, so the server's content security policy allows it by its hash."""

import base64
import hashlib
from importlib.resources import files

STYLE = files(__package__).joinpath("document.css").read_text("utf-8")
STYLE_HASH = f"sha256-{base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()}"
