"""The HTML report, and plots of sweeps. They need the extra `report`.

`files` is the public face. `assembly` runs the sections, some in a `second_process`, and `page`
sets them in `page.html`. Each section is made of `parts` about one `study`: those of `board/` in
plain `words`, and those of `appendix/` in the model's terms.
"""
