"""One folder for each method: its rig keys, estimator set-up, readings and simulated scene."""
