"""A facility file among the campaigns."""

import json

from playwright.sync_api import expect

from support.facility import FILE, coast_down


def test_a_facility_file_is_opened_listed_and_measured(page, fast_service, look, tmp_path):
    def press(name):
        page.get_by_role("button", name=name).first.click()

    fast_service("r51")
    (file := tmp_path / "facility.json").write_text(json.dumps(FILE | {"coast_down": coast_down()}))
    page.get_by_role("link", name="Import").click()
    page.get_by_label("Campaign (JSON or TOML)").set_input_files(file)
    press("Judge the file")
    expect(page.get_by_role("row", name="Road load from the track")).to_contain_text("Pass")
    press("Open this file in the cell")

    expect(page.get_by_role("region", name="Next step")).to_contain_text("will run up to 50 km/h")
    press("Start the next step")
    expect(page.get_by_role("region", name="Next step")).to_contain_text("Keep the door shut")
    press("Go ahead")
    runs = page.get_by_role("region", name="Runs")
    expect(runs).to_contain_text("Take the vehicle off the rollers")

    campaign = page.url.replace("/#/campaign/", "/api/v1/campaigns/")
    assert page.request.post(f"{campaign}/runs", data={"kind": "empty_dyno", "speed_kmh": 0}).ok
    press("Go ahead")
    expect(page.get_by_role("row", name="Background of the empty dyno")).to_contain_text("Hemicell's bound")
    look("facility")
    press("Repeat")
    press("Go ahead")
    expect(runs).to_contain_text("Replaced by run 2.")
    runs.get_by_role("link", name="Empty dyno").last.click()
    expect(page.get_by_role("region", name="Each microphone")).to_contain_text("L01")
    page.get_by_role("link", name="Campaigns", exact=True).click()
    expect(page.get_by_role("row", name="Simulated petrol car")).to_contain_text("facility file")
