"""The sound level meter as a command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from .common import AsJson, refusals, run


def meter(
    file: Annotated[Path | None, typer.Argument(help="A WAV, FLAC, UFF, MDF or TDMS file.")] = None,
    full_scale_db: Annotated[
        list[float] | None, typer.Option(help="The peak level of a sample of 1.0: once, or once per channel.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="A recording of a calibrator on each channel.")
    ] = None,
    calibrator_db: Annotated[float, typer.Option(help="That calibrator's level.")] = 94,
    device: Annotated[
        str | None, typer.Option(help="A sound card's name or number, in place of a file.")
    ] = None,
    channels: Annotated[int, typer.Option(min=1, max=256, help="Of the sound card.")] = 1,
    rate: Annotated[int, typer.Option(help="Of the sound card, in Hz.")] = 48_000,
    seconds: Annotated[
        float | None, typer.Option(min=0.5, max=1e9, help="How long to listen to the card.")
    ] = None,
    publish: Annotated[
        Path | None, typer.Option(help="Send MQTT frames to the cell of this cell.toml.")
    ] = None,
    node: Annotated[str, typer.Option(help="This node's name in the topic.")] = "meter",
    ids: Annotated[str | None, typer.Option(help="Each channel's microphone, as L01,L02.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure A-weighted levels and one-third octaves in a recording or from a sound card."""
    from ...drivers.meter import node as mqtt_node
    from ...drivers.meter.sources import audio_file, sound_card
    from ...drivers.validation import InputError
    from ...service.files.waveforms import read_header
    from ..meter import destination, full_scales, meter_for
    from ..terminal import show_levels

    with refusals():
        if bool(file) == bool(device) or (device and not (seconds or publish)):
            raise InputError("Give either a file, or --device with --seconds or --publish.")
        if file and seconds is not None:
            raise InputError("--seconds is for a sound card. A file is measured whole.")
        scales = full_scales(full_scale_db or [], calibration, calibrator_db)
        with (
            audio_file(file, read_header)
            if file
            else sound_card(device or "", rate, channels, seconds) as audio
        ):
            levels = meter_for(audio, scales, calibration)
            if publish:
                mqtt, names = destination(publish, node, ids, audio.channels)
                run(mqtt_node.publish(audio, levels, mqtt, node, names))
            else:
                for block in audio.blocks:
                    levels.feed(block)
    if as_json:
        typer.echo(json.dumps({"channels": levels.summary()}))
    else:
        show_levels(levels.summary())
