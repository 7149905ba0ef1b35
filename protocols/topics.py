"""MQTT topic names. This module stays light, so that `rigd ctl` starts quickly."""

import re


def topic(rig: str, leaf: str) -> str:
    """`rigd/<rig>/<leaf>`. Characters that mean something to a broker are percent-encoded, so a name is one level."""
    level = re.sub(r"[%/+#$\s\x00-\x1f\x7f-\x9f]", lambda found: "".join(f"%{b:02X}" for b in found[0].encode()), rig)
    return f"rigd/{level}/{leaf}"
