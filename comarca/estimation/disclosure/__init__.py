"""One estimate's tables as they may be handed out, whatever its model."""
