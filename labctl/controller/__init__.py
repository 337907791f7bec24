"""The one owner of an open rig."""
