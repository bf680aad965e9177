"""The daemon with its configured outputs: attaching them, a self-test, the systemd unit and the shipped settings."""
