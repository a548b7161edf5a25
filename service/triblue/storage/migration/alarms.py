"""Alarms. Before version 3 an alarm's stage was three flags."""

from triblue.storage.migration.parts import Json, part


def name_receiver_stages(receiver: Json) -> None:
    _name_stages(part(receiver, "pipeline", "alarms", "board"))


def drop_time_acknowledged(receiver: Json) -> None:
    """It ran towards the end of a `signal_loss` that nobody had accepted."""
    part(receiver, "pipeline", "alarms").pop("loss_acknowledged_s", None)


def name_link_stages(link: Json) -> None:
    _name_stages(part(link, "board"))


def _name_stages(board: Json) -> None:
    for latch in part(board, "latches").values():
        raised, acknowledged, known = (latch.pop(flag, False) for flag in ("raised", "acknowledged", "known"))
        if raised:
            latch["stage"] = "acknowledged" if acknowledged else "active"
        else:
            latch["stage"] = "normal" if known else "unknown"
