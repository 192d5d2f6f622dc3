"""The paper's tapered remainder."""
