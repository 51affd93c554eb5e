"""Counting frames by ids that start anywhere, wrap and jump."""

# GigE Vision 1.x counts from 1 to this number, then starts at 1 again.
LAST_SHORT_ID = 65535
LONGEST_GAP = LAST_SHORT_ID // 2


def frames_between(earlier: int | None, later: int | None) -> int:
    """How many frames the camera made between two ids. Ids that make no sense count as no loss."""
    if earlier is None or later is None:
        return 0
    gap = later - earlier - 1
    if later <= earlier <= LAST_SHORT_ID:
        gap = LAST_SHORT_ID - earlier + max(later - 1, 0)
    return gap if 0 <= gap <= LONGEST_GAP and later != earlier else 0
