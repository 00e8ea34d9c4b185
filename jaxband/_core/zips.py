"""Guards for reading zip archives that may be damaged, or unpack to a huge size."""

import struct
import zipfile
import zlib

DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError),
    *(RuntimeError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
    *(SyntaxError, AssertionError),
)
"""The exceptions that reading a damaged archive can raise."""


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """The most bytes that reading each member once can give."""
    members = archive.infolist()
    if len({member.filename for member in members}) < len(members):
        raise zipfile.BadZipFile("two members have one name")
    # The other methods unpack without a limit, whatever size the member declares.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise zipfile.BadZipFile("a member is neither stored nor deflated")
    return sum(member.file_size for member in members)
