"""Vecchia's remainder."""
