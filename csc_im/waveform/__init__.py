"""The paper's transmitter, equations (2) to (4), and the counting behind index separation.

Bits become a *word* of L chirp indices and L PSK symbols (``mapping``), then subcarriers, then samples (``symbols``).
``parameters`` holds the sizes, and ``chirps`` the coefficients c_k. The paper's symbols are in docs/glossary.md.
"""
