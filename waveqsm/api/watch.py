"""Map raw files as they arrive in a folder."""

import threading
from collections.abc import Mapping
from pathlib import Path

from waveqsm.io.dicom import parse_destination, require_dicom
from waveqsm.io.locks import locked, refusing
from waveqsm.io.protocol import load_protocol
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.models import check_model
from waveqsm.pipeline.products import check_atlas
from waveqsm.protocol import Protocol
from waveqsm.site.inbox import Inbox
from waveqsm.site.ledger import Ledger
from waveqsm.site.watcher import Watcher


def watch(
    inbox: str | Path,
    *,
    protocol: str | Path | None = None,
    rules: Mapping[str, str | Path] | None = None,
    dicom: bool = False,
    send: str | None = None,
    settle_s: float = 5.0,
    once: bool = False,
    strict: bool = False,
    stop: threading.Event | None = None,
    output: str | Path,
    progress: Progress = silent,
) -> None:
    """Map the twix files in `inbox`, and those to come, until `stop` is set.

    `rules` gives protocols by patterns of the scan's name, such as "wave_*". The first that matches
    is taken, and else `protocol`. With rules and no `protocol`, other scans are left alone.
    A file is opened when it has not changed for `settle_s`. `once` returns when the files that are
    there have been dealt with. With `strict` it then raises InputError if one of them could not be
    mapped, or else PacsError if the PACS lacks images, or else VerdictError if a map that it
    made fails its checks. `dicom` and `send` are as for `run`.
    """
    chosen = {pattern: _protocol_for_all(path) for pattern, path in (rules or {}).items()}
    if protocol or not chosen:
        chosen.setdefault("*", _protocol_for_all(protocol))
    destination = None if send is None else parse_destination(send)
    if dicom or destination:
        require_dicom()
    if not Path(inbox).is_dir():
        raise InputError(f"{inbox} is not a folder. Give the folder that the scanner exports to.")
    if strict and not once:
        raise InputError("--strict sets the status of a watcher that exits. Add --once.")
    if not 0 <= settle_s <= 3600:
        raise InputError(f"A settling time of {settle_s:g} s is not plausible. Give 0 to 3600.")

    folder, stop = Folder(Path(output), progress), stop or threading.Event()
    refuse = refusing(f"{output} has a watcher already. Stop that one first.")
    with locked(folder.root / ".watch.lock", refuse), folder.log.heartbeat():
        files = Inbox(Path(inbox).absolute(), settle_s, folder.log)
        ledger = Ledger(folder.root / ".watch.json")
        watcher = Watcher(files, folder, ledger, chosen, dicom, destination)
        folder.log.say("Watching.")
        while not stop.is_set():
            watcher.round()
            if once and not files.is_busy:
                if strict:
                    watcher.raise_failures()
                return
            stop.wait(min(max(settle_s / 2, 0.1), 2.5))


def _protocol_for_all(name_or_path: str | Path | None) -> Protocol:
    protocol = load_protocol(name_or_path)
    if protocol.phase.mask or protocol.phase.labels or protocol.phase.reference_region:
        raise InputError(
            f"{name_or_path} names a mask, labels or a reference region, which fit one head only. "
            "Remove them from a protocol that is watched for."
        )
    check_model(protocol.inversion)
    check_atlas(protocol)
    return protocol
