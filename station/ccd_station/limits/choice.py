"""Which table is in force for a part, on a bench and at a stage."""

from pathlib import Path
from typing import NamedTuple

from ccd_station.config.setup import DEFAULT_STAGE
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError, suggestion
from ccd_station.limits.reader import saved_as, table_path


class Choice(NamedTuple):
    path: Path
    # Why it may not be the table that was meant.
    warning: str = ""


def choose_table(limits: Path, config: StationConfig, part: str, stage: str) -> Choice:
    """Where station.toml lists its stages, what would be a warning is a refusal."""
    require_listed(config, stage)
    for name in config.tables:
        if not (limits / name).is_dir():
            raise RefusedError(f"station.toml: tables: {limits / name} is no folder; correct it")
    folders = [*(limits / name for name in config.tables), limits / config.fixture]
    tables = (table_path(folder, part, stage) for folder in folders)
    path = next(filter(Path.exists, tables), table_path(folders[-1], part, stage))
    if path.stem.lower() == f"{part}.{stage}".lower():
        return Choice(path)
    searched = list(dict.fromkeys((*folders, limits)))
    if hidden := next(filter(None, (saved_as(each, f"{part}.{stage}") for each in searched)), None):
        problem = (
            f"This bench uses {path}, which hides the table of stage {stage}, {hidden}; put a "
            f"{hidden.name} for this bench in {path.parent}."
        )
        if config.stages:
            raise RefusedError(problem)
        return Choice(path, problem)
    others = sorted({name for folder in searched for name in _stages_with_tables(folder, part)})
    if others and stage != DEFAULT_STAGE and not config.stages:
        return Choice(
            path,
            f"Stage {stage} has no table of its own, so {path.name} judges it; "
            + suggestion(stage, others),
        )
    return Choice(path)


def require_listed(config: StationConfig, stage: str) -> None:
    if config.stages and stage not in config.stages:
        raise RefusedError(
            f"station.toml lists no stage {stage}; give --stage one of {', '.join(config.stages)}, "
            f"or add [stages.{stage}]"
        )


def _stages_with_tables(folder: Path, part: str) -> list[str]:
    names = (file.name.lower().split(".") for file in folder.glob("*.*.*"))
    return [n[1] for n in names if len(n) == 3 and n[0] == part.lower() and n[2] in ("csv", "xlsx")]
