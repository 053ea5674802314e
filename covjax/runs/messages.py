"""What a fit and its workers say to each other: a line of JSON, with any arrays as npz in it."""

import base64
import io
import json
from typing import IO, Any

from covjax.runs.packing import Arrays, read_arrays, write_arrays

Message = dict[str, Any]


def send(stream: IO[bytes], arrays: Arrays | None = None, **fields: Any) -> None:
    if arrays is not None:
        write_arrays(arrays, archive := io.BytesIO())
        fields["arrays"] = base64.b64encode(archive.getvalue()).decode()
    stream.write(json.dumps(fields).encode() + b"\n")
    stream.flush()


def decode(line: bytes) -> Message:
    message = json.loads(line)
    if "arrays" in message:
        message["arrays"] = read_arrays(io.BytesIO(base64.b64decode(message["arrays"])))
    return message
