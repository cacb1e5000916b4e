"""The charts that the yield page and notebooks share. Plotly draws them."""
