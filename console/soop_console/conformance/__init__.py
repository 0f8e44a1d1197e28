"""Tests an agent, written in any language, against docs/protocol.md."""
