"""A virtual cell behind real sockets. It shares no physics with the service."""
