import os

import matplotlib

matplotlib.use("Agg")
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
