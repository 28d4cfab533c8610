import numpy as np

from monitor.engine.pace import tag_gps_s
from monitor.gnss.orbits.arcs import OrbitArcs
from monitor.gnss.orbits.states import Orbits
from tests.support.replays import engine_with, epochs_in, play, simulated


def test_arcs_stay_within_a_millimetre_of_the_full_model_for_every_system():
    engine = engine_with()
    play(simulated(4), engine=engine)
    orbits = Orbits([ephemeris for ephemeris, _ in engine.navigation.ephemerides()])
    arcs, start_gps_s = OrbitArcs(orbits), tag_gps_s(epochs_in(simulated(4))[0])
    travel_s = np.linspace(0.06, 0.14, len(engine.navigation.ephemerides()))
    for elapsed_s in [*np.arange(0, 80, 0.7), 300, 301, 20, 21]:
        found, true = (
            arcs.states(start_gps_s + elapsed_s - travel_s),
            orbits.states(start_gps_s + elapsed_s - travel_s),
        )
        np.testing.assert_allclose(found.position_m, true.position_m, rtol=0, atol=1e-3)
        np.testing.assert_allclose(found.velocity_m_s, true.velocity_m_s, rtol=0, atol=1e-3)
        np.testing.assert_allclose(found.clock_s, true.clock_s, rtol=0, atol=1e-12)
