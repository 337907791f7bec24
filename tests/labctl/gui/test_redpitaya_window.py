def test_the_window_takes_a_run_on_a_red_pitaya(launch):
    operator = launch(rig="redpitaya")
    operator.run()
    assert operator.stored.shots == 6
    assert operator.stored.manifest["devices"]["board"]["model"] == "STEMlab 125-14"
