"""Why a new version must wait for approval."""
