"""Keeps compiled templates, since each unit's fresh process would spend 0.3 s on compiling them."""

from contextlib import suppress

from jinja2.bccache import Bucket, FileSystemBytecodeCache


class _Dispensable(FileSystemBytecodeCache):
    """A full or damaged temporary folder must never cost a report."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def template_cache() -> FileSystemBytecodeCache | None:
    with suppress(OSError, RuntimeError):
        return _Dispensable(pattern="ccd-station-%s.cache")
    return None
