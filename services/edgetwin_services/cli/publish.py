"""edgetwin publish"""

import argparse
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from edgetwin.errors import InputError
from edgetwin_services.cli import live_options
from edgetwin_services.cli.client import Client, locate
from edgetwin_services.cli.output import Progress, print_json, print_table
from edgetwin_services.common import limits
from edgetwin_services.common.naming import check_id, files_in, media_type_of, url_segment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="files, or folders of them")
    add("--id", help="the id of a single file (default: its name)")
    add("--price", type=float, help="what an ENSP pays for each (default: the provider's, 20)")
    add("--media-type", metavar="TYPE", help="(default: from each file's ending)")
    add("--withdraw", action="store_true", help="withdraw the contents with these ids instead")
    live_options.add_address(parser, "a provider")


def run(arguments: argparse.Namespace) -> None:
    provider = locate("provider-1", arguments.port, arguments.url, arguments.data)
    if arguments.withdraw:
        ids = [arguments.id] if arguments.id else [path.as_posix() for path in arguments.files]
        for content_id in ids:
            provider.call(f"/v1/contents/{url_segment(check_id(content_id))}", "DELETE")
        return print_json({"withdrawn": ids}) if arguments.json else print("withdrawn:", *ids)
    files, published = _named(arguments.files, arguments.id), []
    with Progress("publishing", "files") as progress:
        for content_id, path in files.items():
            published.append(_publish(provider, content_id, path, arguments))
            progress(len(published), len(files))
    if arguments.json:
        return print_json({"published": published})
    rows = [
        [
            f"/v1/contents/{url_segment(listing['id'])}",
            *(f"{listing[name]:,}" for name in ("length", "size", "price", "born")),
        ]
        for listing in published
    ]
    return print_table(["path at the ENSP", "bytes", "size", "price", "born"], rows)


def _named(paths: list[Path], only_id: str | None) -> dict[str, Path]:
    """Every file by its id. All are checked first, so that a mistake publishes nothing."""
    if only_id is not None and (len(paths) > 1 or paths[0].is_dir()):
        raise InputError("--id names one file")
    files: dict[str, Path] = {}
    for given in paths:
        found = files_in(given) if given.is_dir() else {only_id or given.name: given}
        if not found:
            raise InputError(f"{given} has no files")
        for content_id, path in found.items():
            if not path.is_file():
                raise InputError(f"{path} is not a file")
            if path.stat().st_size > limits.CONTENT_BYTES:
                raise InputError(f"{path} is over the limit of {limits.CONTENT_BYTES:,} bytes")
            if files.setdefault(check_id(content_id), path) != path:
                raise InputError(f"{files[content_id]} and {path} would both be {content_id!r}")
    return files


def _publish(provider: Client, content_id: str, path: Path, arguments: argparse.Namespace) -> Any:
    query = {"id": content_id} | ({} if arguments.price is None else {"price": arguments.price})
    headers = {
        "Content-Type": arguments.media_type or media_type_of(path),
        "Content-Length": str(path.stat().st_size),
    }
    with path.open("rb") as file:
        return provider.call(f"/v1/contents?{urlencode(query)}", "POST", file, headers, seconds=120)
