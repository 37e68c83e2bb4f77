"""The control room, as someone uses it who has never seen the API."""

import json
import re
import signal
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from hemicell.api.rig import Rig
from hemicell.simulation.cell import array
from support import free_port
from support.processes import hemicell, running

pytestmark = pytest.mark.timeout(900)

CASES = Path(__file__).parents[1] / "cases"
NAME = "Škoda <b>x</b> #panic() =1+1"
VEHICLE = {
    "Name *": NAME,
    "Rated power": "120",
    "Mass in running order": "1500",
    "Maximum laden mass": "2000",
    "Length": "4,4",
    "Front end at room x": "2.2",
}
CAMPAIGN_MS = 600_000


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def section(page, name):
    return page.get_by_role("region", name=name, exact=True)


def enter(page, values):
    for label, value in values.items():
        field = page.get_by_label(label).locator("visible=true").first
        if field.evaluate("node => node.tagName") == "SELECT":
            field.select_option(label=value)
        else:
            field.fill(value)


def saved(page, name, folder):
    with page.expect_download() as download:
        press(page, name)
    download.value.save_as(file := folder / download.value.suggested_filename)
    return file


def report_text(page, folder):
    return " ".join(
        " ".join(p.extract_text() for p in PdfReader(saved(page, "Report (PDF)", folder)).pages).split()
    )


def forget(errors, status):
    assert errors and all(f"status of {status}" in error for error in errors), errors
    errors.clear()


def run_all(page):
    press(page, "Run all that is left")
    expect(section(page, "Next step")).to_contain_text("The campaign is complete.", timeout=CAMPAIGN_MS)
    expect(section(page, "Result")).to_contain_text("Verdict✓ Pass")


def test_an_r51_campaign_from_the_empty_form_to_the_report(page, fast_service, look, errors, tmp_path):
    fast_service("r51")
    follow(page, "Tyres")
    expect(page.get_by_role("heading", name="Tyre sets")).to_be_visible()
    tyre = {"Left level": "64", "Left slope": "33", "Right level": "64,3", "Right slope": "33"}
    enter(page, {"Name": "Loud"} | tyre | {"Left level": "70"})
    press(page, "Save the tyre set")
    expect(section(page, "Stored")).to_contain_text("Loud1C170.064.3")
    look("tyres")

    follow(page, "Campaigns")
    press(page, "New campaign")
    press(page, "Create the campaign")
    expect(page.get_by_label("Name *")).to_have_accessible_description("✕ This is required")
    expect(page.get_by_label("Name *")).to_be_focused()
    enter(
        page, VEHICLE | tyre | {"Category": "M1", "Engine position": "Front", "Transmission": "Locked gears"}
    )
    enter(page, {"Road load f0": "140", "Road load f1": "0.6", "Road load f2": "0.034", "Rated power": "0"})
    enter(page, {"Rated engine speed": "5500", "Pre-acceleration": "3"})
    press(page, "Create the campaign")
    expect(page.get_by_label("Rated power")).to_have_accessible_description(
        re.compile("greater than or equal to 1")
    )
    enter(page, {"Rated power": "120", "Maximum laden mass": "1400"})
    press(page, "Create the campaign")
    expect(page.get_by_label("Maximum laden mass")).to_have_accessible_description(
        re.compile("at least “Mass in")
    )
    look("new")
    forget(errors, 422)
    enter(page, {"Maximum laden mass": "2000"})
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(NAME)

    press(page, "Start the next step")
    expect(section(page, "Checklist")).to_contain_text("✓ Ambient")
    run_all(page)
    page.get_by_role("button", name="Discard, run 4").click()
    enter(page, {"Why is run 4": "<i>a door</i>"})
    press(page, "Discard the run")
    expect(section(page, "Runs")).to_contain_text("✕ Discarded <i>a door</i>")
    expect(section(page, "Result")).to_contain_text("Incomplete")
    run_all(page)
    enter(page, {"Other tyre set": "Loud, version 1"})
    press(page, "Compare")
    expect(section(page, "The alternative")).to_contain_text("✕ Fail")
    page.get_by_text("Each step of the calculation").click()
    expect(section(page, "Result")).to_contain_text("120 kW / 1500 kg × 1000")
    look("campaign")

    text = report_text(page, tmp_path)
    assert NAME in text and "<i>a door</i>" in text and "simulated" in text.lower()
    again = json.loads(hemicell("evaluate", "--json", saved(page, "JSON", tmp_path)).stdout)
    expect(section(page, "Result")).to_contain_text(f"from {again['l_urban_decimal_db']}")

    follow(page, "Constant speed, gear 3")
    page.get_by_label("Run 5: Acceleration").check()
    expect(section(page, "Left")).to_contain_text(re.compile("Total.*Power train.*Tyres.*Run 5"))
    expect(page.locator("canvas")).to_have_count(2)
    look("run")
    follow(page, "Campaigns")
    page.get_by_label("Search").fill("volvo")
    expect(page.get_by_text("No campaign matches.")).to_be_visible()
    page.get_by_label("Search").fill("škoda r51")
    expect(page.get_by_role("link", name=NAME)).to_be_visible()
    look("campaigns")


def test_an_r138_campaign_from_the_empty_form_to_the_report(page, fast_service, look, tmp_path):
    fast_service("r138")
    follow(page, "Start a campaign")
    enter(page, {"Regulation": "UN R138.02, AVAS"} | VEHICLE)
    enter(page, {"Category": "M1", "Engine position": "Front", "Transmission": "One gear"})
    press(page, "Create the campaign")
    run_all(page)
    expect(page.get_by_role("region", name=re.compile("bands")).first).to_contain_text(
        re.compile("Minimum.*Background")
    )
    look("avas")
    text = report_text(page, tmp_path)
    assert NAME in text and "Table 5" in text

    follow(page, "Frequency shift, 10 km/h")
    expect(section(page, "Readings")).to_contain_text(re.compile(r"Tone, left416\.\d Hz"))  # 370 + 4.6 × 10
    page.wait_for_function("() => document.querySelector('audio').duration === 5")
    expect(page.locator("canvas")).to_have_count(2)
    look("spectra")
    page.set_viewport_size({"width": 768, "height": 1024})
    page.go_back()
    expect(section(page, "Result")).to_be_visible()
    look("tablet", full_page=False)


def test_a_run_is_stopped_midway_and_a_lost_connection_shows(page, look, errors):
    with running("demo", "--serve", "--port", "0") as (process, line):
        page.goto(url := line.split()[-1])
        follow(page, "Start a campaign")
        press(page, "Fill in the simulated R51 car")
        press(page, "Create the campaign")
        expect(page.get_by_role("status")).to_have_text("● Ready")
        page.get_by_text("Make another run").click()
        enter(page, {"Kind of run": "Calibration"})
        press(page, "Start this run")
        expect(page.get_by_text("✓ L01")).to_be_visible()
        look("calibration")
        expect(page.get_by_role("status")).to_have_text("● Ready")
        enter(page, {"Kind of run": "Constant speed", "Gear": "3"})
        page.get_by_label("Start moving at once").check()
        press(page, "Start this run")
        expect(page.get_by_role("button", name="Go ahead")).to_be_visible()
        follow(page, "Driver")
        expect(page.get_by_text("● Hold")).to_be_visible()
        look("driver")
        follow(page, "Live")
        press(page, "Go ahead")
        expect(page.get_by_role("img", name="The track, with the vehicle")).to_be_visible()
        look("live", full_page=False)
        expect(section(page, "Now")).to_contain_text("No run is active")

        page.go_back()
        page.go_back()
        page.get_by_text("Make another run").click()
        enter(page, {"Kind of run": "Acceleration", "Gear": "3"})
        press(page, "Start this run")
        follow(page, "Driver")
        expect(page.get_by_text("Pedal down in")).to_be_visible()
        page.wait_for_function("() => document.body.innerText.includes('Pedal up in')")
        page.keyboard.press("Escape")
        expect(page.locator(".order")).to_have_text("■ Stop")
        expect(page.get_by_text("✕ Last run: Stopped by a local user.")).to_be_visible()
        page.go_back()
        page.keyboard.press("End")
        expect(page.get_by_role("button", name="STOP")).to_be_in_viewport()
        expect(section(page, "Runs")).to_contain_text("Stopped by a local user.")
        expect(page.get_by_role("status")).to_have_text("● Ready")
        assert abs(httpx.get(f"{url}/api/v1/status", trust_env=False).json()["v_kmh"]) < 0.5

        follow(page, "Live")
        expect(section(page, "Devices")).to_contain_text("✓ Dyno")
        assert not errors
        process.send_signal(signal.SIGSTOP)  # the connection stays open, and nothing comes
        try:
            expect(page.get_by_text("No connection to the service")).to_be_visible()
            for name in ("Now", "Microphones, dB(A)"):
                expect(section(page, name)).not_to_contain_text(re.compile(r"\d\.\d"))
            press(page, "STOP Esc")
            expect(page.get_by_text("STOP was not confirmed")).to_be_visible()
            look("offline", full_page=False)
            follow(page, "Campaigns")
            expect(page.get_by_role("main")).to_have_text("Loading…")
        finally:
            process.send_signal(signal.SIGCONT)
        follow(page, "Live")
        expect(section(page, "Devices")).to_contain_text("✓ Dyno")
        page.goto("about:blank")


def test_signing_in_and_importing_files(page, look, errors, tmp_path):
    token = 'name = "anna"\nrole = "viewer"\ntoken = "annas-secret-token"'
    (config := tmp_path / "cell.toml").write_text(
        f'name = "c"\nmicrophones = [{{id = "L01", x_m = 0, y_m = 7.5}}]\n'
        f'[mqtt]\nprefix = "p"\nport = {free_port()}\n[[http.tokens]]\n{token}'
    )
    with running("serve", "--config", config, "--port", "0") as (_, line):
        page.goto(line.split()[-1])
        enter(page, {"Token": "wrong"})
        press(page, "Sign in")
        expect(page.get_by_label("Token")).to_have_accessible_description("✕ This token is not known.")
        look("sign-in")
        forget(errors, 401)
        enter(page, {"Token": "annas-secret-token"})
        press(page, "Sign in")
        expect(page.get_by_role("link", name="anna (viewer)")).to_be_visible()
        expect(section(page, "Devices")).to_contain_text("✕ Microphones Not heard in the last second: L01.")

        follow(page, "Import")
        (file := tmp_path / "saved.json").write_text((CASES / "r51-asep.json").read_text(), "utf-16")
        page.get_by_label("Campaign (JSON").set_input_files(file)
        press(page, "Judge the file")
        expected = json.loads((CASES / "r51-asep.expected.json").read_text())
        expect(section(page, "Result")).to_contain_text(f"from {expected['l_urban_decimal_db']}")
        expect(section(page, "ASEP points and their limits")).to_contain_text("Gear 3 limit")
        look("import")
        assert "ASEP" in report_text(page, tmp_path)

        page.get_by_label("Its runs").set_input_files(saved(page, "runs.xlsx", tmp_path))
        press(page, "Judge the file")
        expect(section(page, "Runs")).to_contain_text("Acceleration")
        expect(section(page, "Runs")).not_to_contain_text("ASEP")
        (table := tmp_path / "odd.csv").write_text(
            "kind;gear;v_aa;v_pp;v_bb;L left;Böen\nwot;3;45;50;55;68;9", "cp1252"
        )
        page.get_by_label("Its runs").set_input_files(table)
        press(page, "Judge the file")
        expect(section(page, "Result")).to_contain_text(
            "odd.csv: these columns are not known, and not read: Böen"
        )

        for hidden, state in (("true", "○ Offline"), ("false", "⚠ Not ready")):  # a hidden tab frees its line
            page.evaluate(
                f"Object.defineProperty(document, 'hidden', {{value: {hidden}, configurable: true}})"
            )
            page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
            expect(page.get_by_role("status")).to_have_text(state)
        page.goto("about:blank")


def test_a_stop_that_takes_long_is_no_alarm_but_one_that_is_not_taken_is(page, look):
    with Rig(speed_up=1, microphones=array(10)) as rig:
        page.goto(rig.url)
        expect(page.get_by_role("status")).to_have_text("● Ready")
        rig.call(lambda sim: sim.driver.cruise(80, gear=4))  # braking then outlasts the page's 3 s
        page.route("**/stop", lambda route: route.fetch())  # it arrives, and its reply never does
        press(page, "STOP Esc")
        expect(page.get_by_role("status")).to_have_text("■ Stopping")
        expect(page.get_by_role("status")).to_have_text("● Ready")
        assert page.get_by_text("STOP was not confirmed").count() == 0
        expect(page.get_by_text("STOP was not confirmed")).to_be_visible()
        press(page, "Dismiss")

        page.unroute("**/stop")
        rig.switch_on("modbus_exception")
        press(page, "STOP Esc")
        expect(page.locator("#banner")).to_contain_text("not confirmed. If anything moves, use the emergency")
        look("unconfirmed", full_page=False)
        rig.switch_off("modbus_exception")
        expect(page.locator("#banner")).not_to_contain_text("not confirmed")
        page.goto("about:blank")


def test_the_cell_is_switched_to_manual_until_stop_is_pressed(page):
    with Rig(microphones=array(10)) as rig:
        page.goto(rig.url)
        press(page, "Switch to manual")
        expect(page.get_by_role("status")).to_have_text("● Manual")
        assert rig.client.status().manual
        press(page, "STOP Esc")
        expect(page.get_by_role("status")).to_have_text("● Ready")
        assert rig.client.switch_to_manual().manual
        page.goto("about:blank")


def test_the_driver_is_not_told_to_drive_while_the_speed_is_injected(page):
    with Rig(regulation="r138", speed_up=5) as rig:
        page.goto(f"{rig.url}/#/driver")
        expect(page.get_by_role("status")).to_have_text("● Ready")
        rig.client.start_run(rig.open_campaign(), "constant", speed_kmh=10, trigger={"kind": "manual"})
        expect(page.get_by_text("Select D")).to_be_visible()
        assert page.locator(".order").text_content() == "Wait"
        page.goto("about:blank")


def test_a_set_up_is_completed_later_and_what_others_do_shows(page, look):
    with Rig(speed_up=5, microphones=array(10)) as rig:
        path = f"/api/v1/campaigns/{(campaign := rig.open_campaign(road_load=None, tyre=None))}"
        page.goto(f"{rig.url}/#/campaign/{campaign}")
        page.get_by_text("Set the road load").click()
        enter(page, {"Road load f0": "1.400", "Road load f1": "0.6", "Road load f2": "0.034"})
        press(page, "Save the road load")
        expect(page.get_by_label("Road load f0")).to_have_accessible_description(re.compile("Write 1400"))
        page.get_by_text("Replace the tyre data").click()
        enter(page, {"Road load f0": "140", "Left level": "64", "Left slope": "33"})
        look("amending")
        for name in ("Save the road load", "Save the tyre data"):
            press(page, name)
            expect(page.get_by_role("button", name=name)).to_be_hidden()
        stored = page.request.get(rig.url + path).json()
        assert stored["road_load"] == {"f0_n": 140, "f1_n_per_kmh": 0.6, "f2_n_per_kmh2": 0.034}
        assert stored["tyre"]["left"] == {"level_db": 64, "slope_db": 33}

        run = rig.client.measure(campaign, "ambient")
        expect(section(page, "Checklist")).to_contain_text("✓ Ambient")
        rig.client.discard(run.id, "from the tablet")
        expect(section(page, "Runs")).to_contain_text("✕ Discarded from the tablet")
        rig.client.enqueue([campaign, rig.open_campaign()])
        expect(page.get_by_role("status")).to_contain_text("1 more queued")
        page.set_viewport_size({"width": 768, "height": 1024})
        look("queued", full_page=False)
        page.goto("about:blank")
