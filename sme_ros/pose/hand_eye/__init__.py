"""Measures a camera's lens and mount from views of a board, and the errors to state for them.

`views` holds the input, `alignment` compares it with the arm's poses in closed form and names what
is wrong with them, `fit` refines everything at once, and `measure` derives the errors. These are
estimates: only the bounds that start from them are verified.

A pose is a 4 x 4 matrix, or six numbers: a rotation vector and then a translation.
"""
