"""What `method="auto"` stands for, in a test and in a study."""


def auto_method(closed_form: str | None) -> str:
    """`closed_form` is the model's method that holds its level without draws, if it has one."""
    return closed_form or "bootstrap"
