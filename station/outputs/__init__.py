"""Plant outputs: Modbus, MQTT, OPC UA, webhooks and notifications, and the requests that they accept."""

from .serve import serve_outputs

__all__ = ["serve_outputs"]
