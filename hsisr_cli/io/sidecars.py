"""Band metadata that lie in another file beside the image."""

from hsisr_cli.io.source import FileSource


def add_sidecars(source: FileSource) -> FileSource:
    return source
