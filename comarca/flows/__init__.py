"""The Prefect flows, and the server that they run on."""

import os

# Prefect reports home by default, and reads these when it is imported.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
)
# The terminal gets comarca's own progress lines; Prefect's log is in its UI.
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")

# The variable that marks a server without a UI, and gives its clients its API.
PRIVATE_SERVER = "COMARCA_PRIVATE_SERVER"
