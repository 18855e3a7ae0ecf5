"""The producers' side of the bus: requests come in, and events and listings go out."""
