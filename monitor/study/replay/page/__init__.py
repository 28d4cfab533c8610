"""The page of `replay --report`. Only `history` and `sky_tracks` can be imported without matplotlib."""
