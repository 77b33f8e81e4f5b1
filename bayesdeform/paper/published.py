"""The estimates printed in Chen, Morettin, Dias and Chiann's Tables 1 and 2."""

import pandas as pd

QUANTITIES = ["variance", "theta", "nugget", "mse"]

_SIMULATIONS = {
    ("linear", "mexican_hat", 2): (1.03540, 0.19197, 0.04117, 0.00173),
    ("linear", "mexican_hat", 3): (1.04229, 0.18178, 0.03905, 0.00505),
    ("linear", "mexican_hat", 4): (1.03757, 0.20000, 0.03771, 0.00290),
    ("linear", "shannon", 2): (1.03493, 0.20204, 0.04380, 0.00196),
    ("linear", "shannon", 3): (1.02579, 0.23975, 0.06739, 0.00409),
    ("linear", "shannon", 4): (1.03192, 0.21140, 0.04512, 0.00708),
    ("quadratic", "mexican_hat", 3): (1.01631, 0.25529, 0.04272, 0.00309),
    ("quadratic", "mexican_hat", 4): (1.03535, 0.26601, 0.04371, 0.00165),
    ("quadratic", "mexican_hat", 5): (1.01537, 0.25003, 0.04082, 0.00195),
    ("quadratic", "shannon", 3): (1.04410, 0.26182, 0.04140, 0.00220),
    ("quadratic", "shannon", 4): (1.04491, 0.25878, 0.04032, 0.00124),
    ("quadratic", "shannon", 5): (1.00799, 0.25973, 0.04690, 0.00205),
    ("nonlinear", "mexican_hat", 3): (1.04400, 0.22920, 0.04117, 0.00387),
    ("nonlinear", "mexican_hat", 4): (1.04378, 0.21801, 0.03905, 0.00539),
    ("nonlinear", "mexican_hat", 5): (1.02342, 0.23132, 0.03771, 0.00485),
    ("nonlinear", "shannon", 3): (1.02903, 0.25214, 0.04183, 0.00409),
    ("nonlinear", "shannon", 4): (0.99906, 0.24048, 0.03259, 0.00436),
    ("nonlinear", "shannon", 5): (1.04291, 0.23826, 0.03297, 0.00451),
    ("wavelet", "mexican_hat", 3): (1.00827, 0.19449, 0.05629, 0.00179),
    ("wavelet", "mexican_hat", 4): (1.02275, 0.19605, 0.04681, 0.00279),
    ("wavelet", "mexican_hat", 5): (1.01732, 0.20986, 0.05375, 0.00218),
    ("wavelet", "shannon", 3): (1.02485, 0.22260, 0.06022, 0.00296),
    ("wavelet", "shannon", 4): (1.00019, 0.20877, 0.06107, 0.00222),
    ("wavelet", "shannon", 5): (1.00496, 0.21827, 0.06728, 0.00226),
}
_APPLICATION = {
    ("mexican_hat", 2): (0.06438, 5.11259, 0.00024, 0.00106),
    ("mexican_hat", 3): (0.06299, 4.24264, 0.00016, 0.00103),
    ("mexican_hat", 4): (0.07400, 5.86402, 0.00022, 0.00174),
    ("shannon", 2): (0.06826, 4.04539, 0.00015, 0.00146),
    ("shannon", 3): (0.06871, 4.11567, 0.00011, 0.00109),
    ("shannon", 4): (0.06746, 4.98565, 0.00019, 0.00122),
}

TABLE_1 = pd.DataFrame(_SIMULATIONS, QUANTITIES).T.rename_axis(["case", "wavelet", "J"])
TABLE_2 = pd.DataFrame(_APPLICATION, QUANTITIES).T.rename_axis(["wavelet", "J"])
