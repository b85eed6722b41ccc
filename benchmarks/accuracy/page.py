"""The accuracy table, made from the kept scores alone. It needs no data and runs no model."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from benchmarks.harness import table
from benchmarks.scoring.records import OURS, SCORES, TUNING_SCORES, Record, read_records
from benchmarks.scoring.tasks import DEFINITIONS, Task, open_task

MAIN_PEERS = {"mlforecast": "mlforecast", "openstef": "OpenSTEF", "autogluon": "AutoGluon"}
READING = """\
Lower errors are better. The coverage is the share of the load inside the 10 to 90% band, and should be near 80%. Where
a peer forecast only a sample of the windows, our error on exactly those windows follows in brackets. A score in bold
is better than ours. An empty cell means that the peer has not been run on the task."""
SHARED_CAVEATS = [
    "The project was developed on other origins of all these sites, and the scored origins were looked at several "
    "times on the way. No task is a test on unseen sites.",
    "Outside the two fleets, mlforecast has the better of two set-ups on the scored origins, which favours it.",
    "The scores from fev-bench are published ones, without the models that it flags as trained on the data. Those "
    "models were not fitted to the data and had no holidays. Which temperature belongs to which series is assumed.",
]


def page(folder: Path, tuning: bool = False) -> str:
    """Our records come from `folder`. The peers and the known scores are for the scored origins only."""
    tasks = [open_task(name, tuning) for name in DEFINITIONS]
    ours = {task: records[OURS] for task in tasks if OURS in (records := read_records(folder, task.name))}
    peers = {task: {} if tuning else _peers(task) for task in tasks}
    shown = tasks if folder == SCORES else list(ours)
    header = ["Task", "Weather", "Metric", "power-pipeline", "Coverage", *MAIN_PEERS.values(), "Best known"]
    caveats = [f"`{task.name}`: {task.definition['caveat']}" for task in shown if "caveat" in task.definition]
    blocks = [
        "# Accuracy" + " on the tuning origins" * tuning,
        "Written by `python -m benchmarks.accuracy`. [The method](../../docs/explanation/benchmarks.md).",
        READING,
        table(header, (_headline(task, ours.get(task), peers[task]) for task in shown)),
        "\n".join(f"- {caveat}" for caveat in (*SHARED_CAVEATS, *caveats)),
    ]
    for task in shown:
        blocks += _section(task, ours.get(task), peers[task])
    if folder == SCORES:
        blocks += _peer_tuning(tasks)
    return "\n\n".join(blocks) + "\n"


def _peer_tuning(tasks: list[Task]) -> Iterator[str]:
    rows = []
    for task in tasks:
        for record in read_records(TUNING_SCORES, task.name).values():
            summary = task.summarise(record.scores)
            scores = (_figure(summary[task.metric]), _percent(summary.get("coverage")))
            rows.append([f"`{task.name}`", record.about["label"], len(record.scores), *scores])
    if rows:
        yield "## The peers on the tuning origins"
        yield "The peers' set-ups were chosen from these runs."
        yield table(["Task", "Peer", "Windows", "Error", "Coverage"], rows)


def _peers(task: Task) -> dict[str, Record]:
    return {method: record for method, record in read_records(SCORES, task.name).items() if method != OURS}


def _figure(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if value >= 100 else f"{value:#.4g}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _percent(value: float | None) -> str:
    return "" if pd.isna(value) else f"{value:.1%}"


def _rival(theirs: float, ours: float | None) -> str:
    return f"**{_figure(theirs)}**" if ours is not None and theirs < ours else _figure(theirs)


def _on_same_windows(task: Task, peer: Record, ours: Record | None) -> pd.Series | None:
    """Our scores on the peer's windows, if we forecast every one of them."""
    if ours is None or not peer.scores.index.isin(ours.scores.index).all():
        return None
    return task.summarise(ours.scores.loc[peer.scores.index])


def _best_setup(task: Task, method: str, peers: Mapping[str, Record]) -> Record | None:
    """Of the tool's set-ups that forecast the most windows, the one with the lowest error."""
    setups = [record for name, record in peers.items() if name.partition("_")[0] == method]
    return min(setups, key=lambda each: (-len(each.scores), task.summarise(each.scores)[task.metric]), default=None)


def _headline(task: Task, ours: Record | None, peers: Mapping[str, Record]) -> list[str]:
    summary = task.summarise(ours.scores) if ours else pd.Series()
    # A score that was published for the whole task says nothing about a part of it.
    whole = summary.get(task.metric) if ours and ours.about["all_origins"] else None
    cells = []
    for method in MAIN_PEERS:
        if peer := _best_setup(task, method, peers):
            same = _on_same_windows(task, peer, ours)
            cell = _rival(task.summarise(peer.scores)[task.metric], None if same is None else same[task.metric])
            is_sample = same is not None and len(peer.scores) < len(ours.scores)
            cells.append(f"{cell} ({_figure(same[task.metric])})" if is_sample else cell)
        else:
            cells.append("")
    known = [] if task.tuning else task.definition.get("known", [])
    return [
        f"[`{task.name}`](#{task.name})",
        task.definition["weather"],
        task.metric_label,
        _figure(summary[task.metric]) if ours else "not measured",
        _percent(summary.get("coverage")),
        *cells,
        f"{_rival(known[0]['score'], whole)} ({known[0]['name']})" if known else "",
    ]


def _section(task: Task, ours: Record | None, peers: Mapping[str, Record]) -> Iterator[str]:
    text = f"{task.definition['load']}. The forecast is for {task.definition['forecast']}."
    if ours:
        origins = ours.scores.index.get_level_values("origin").nunique()
        text += (
            f" The {ours.about['model']} forecast {_count(len(ours.scores), 'window')} from "
            f"{_count(origins, 'origin')} at commit {ours.about['commit']}"
        )
        text += "." if (seconds := ours.about["cpu_seconds"]) is None else f", in {seconds:,.0f} CPU seconds."
    yield f"## {task.name}"
    yield text
    if (known := task.definition.get("known")) and not task.tuning:
        rows = ([each["name"], _figure(each["score"]), each["source"]] for each in known)
        yield table(["Known score", task.metric_label, "Source"], rows)
    if peers:
        yield _peer_table(task, ours, peers)
    if ours:
        yield from ours.about.get("details", [])


def _peer_table(task: Task, ours: Record | None, peers: Mapping[str, Record]) -> str:
    metrics, rows = task.definition["metrics"], []
    for peer in peers.values():
        theirs, same = task.summarise(peer.scores), _on_same_windows(task, peer, ours)
        same = pd.Series() if same is None else same
        ratios = (same / theirs).reindex(metrics)
        seconds = peer.about.get("cpu_seconds")
        rows.append(
            [
                peer.about["label"],
                f"{len(peer.scores):,}",
                _figure(theirs[task.metric]),
                *("" if pd.isna(ratio) else f"{ratio:.3f}" for ratio in ratios),
                _percent(theirs.get("coverage")),
                _percent(same.get("coverage")),
                f"{seconds:,.0f}" if seconds else "",
            ]
        )
    ratio_names = (f"Ours ÷ its {metric}" for metric in metrics)
    header = ["Peer", "Windows", f"Its {task.metric}", *ratio_names, "Its coverage", "Ours there", "Its CPU seconds"]
    return table(header, rows)
