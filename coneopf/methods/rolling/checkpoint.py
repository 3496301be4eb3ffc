"""A folder with an .npz file for each finished window. None holds pickles or is written twice."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from coneopf.analysis.check import Worst
from coneopf.compose.outages import Outage
from coneopf.io.atomic import remove_drafts
from coneopf.io.checkpoints import ForeignCheckpointError, Format
from coneopf.methods.rolling.piece import Piece
from coneopf.methods.rolling.windows import Carried, Span
from coneopf.network.schema import Array
from coneopf.results.security import Breach, Security
from coneopf.results.window import Window
from coneopf_backends import Residuals, Status

FORMAT = Format("rolling checkpoint", 1)
PARTS = "window-*.npz"


@dataclass(frozen=True)
class Checkpoint:
    """`subject` is a fingerprint of the problem and of how it is cut into windows."""

    folder: Path
    subject: str

    def save(self, index: int, piece: Piece) -> None:
        security, state = piece.security, piece.state
        groups = {
            "result": piece.results,
            "variable": piece.variables,
            "carried": {name: carried.values for name, carried in state.items()},
            "carried_where": {name: carried.where for name, carried in state.items()},
            "setting": security.settings if security else {},
            "security": {"binding": security.binding} if security else {},
        }
        arrays = {f"{kind}:{n}": a for kind, named in groups.items() for n, a in named.items()}
        about = {"window": asdict(piece.window), "worst": piece.worst}
        about |= {"security": _security_fields(security)} if security else {}
        text = json.dumps(about, default=lambda number: number.item()).encode()
        FORMAT.save(self._path(index), {"problem": self.subject, "about": text, **arrays}, True)

    def load(self, spans: Sequence[Span]) -> Iterator[Piece]:
        """The windows from the first on. A folder that is not this problem's is never changed."""
        paths = [self._path(index) for index in range(len(spans))]
        missing = (index for index, path in enumerate(paths) if not os.path.exists(path))
        count = next(missing, len(paths))
        for path in sorted({*self.folder.glob(PARTS)} - {*paths[:count]}):
            with FORMAT.reading(path) as stored:
                self._require_own(str(stored["problem"]))
        yield from map(self._read, paths[:count], spans)
        remove_drafts(self.folder)

    def _path(self, index: int) -> Path:
        return self.folder / PARTS.replace("*", f"{index + 1:08d}")

    def _require_own(self, subject: str) -> None:
        if subject != self.subject:
            raise ForeignCheckpointError(
                f"{self.folder}: this checkpoint is of another problem, window or lookahead"
            )

    def _read(self, path: Path, span: Span) -> Piece:
        with FORMAT.reading(path) as stored:
            self._require_own(str(stored["problem"]))

            def group(kind: str) -> dict[str, Array]:
                names = (name for name in stored.files if name.startswith(f"{kind}:"))
                return {name.partition(":")[2]: stored[name] for name in names}

            about = json.loads(stored["about"].item())
            fields = about["window"]
            fields.update(
                status=Status(fields["status"]), residuals=Residuals(*fields["residuals"])
            )
            window = Window(**fields)
            if (window.start, window.stop, window.end) != span:
                raise ValueError(f"it holds {window}")
            security = None
            if "security" in about:
                security = _security(about["security"], group("setting"), **group("security"))
            where = group("carried_where")
            state = {name: Carried(where[name], new) for name, new in group("carried").items()}
            worst = {name: Worst(*pair) for name, pair in about["worst"].items()}
            return Piece(window, group("result"), group("variable"), worst, security, state)


def _security_fields(security: Security) -> dict[str, Any]:
    place = {outage: index for index, outage in enumerate(security.outages)}
    return {
        "outages": [asdict(outage) for outage in security.outages],
        "included": [place[outage] for outage in security.included],
        "rounds": security.rounds,
        "violations": [{**b._asdict(), "outage": place[b.outage]} for b in security.violations],
    }


def _security(fields: dict[str, Any], settings: dict[str, Array], binding: Array) -> Security:
    outages = [Outage(**{**own, "islanded": tuple(own["islanded"])}) for own in fields["outages"]]
    included = [outages[index] for index in fields["included"]]
    breaches = [Breach(**{**own, "outage": outages[own["outage"]]}) for own in fields["violations"]]
    return Security(outages, included, fields["rounds"], breaches, settings, binding=binding)
