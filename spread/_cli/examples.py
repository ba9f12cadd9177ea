"""`spread examples`."""

import tomllib

import click

from spread._errors import ModelError, unknown
from spread._io.scenarios.examples import example_files


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the example scenarios, or print one to start from."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in example_files().items()}
    if name is None:
        width = max(map(len, texts))
        for key, text in texts.items():
            click.echo(f"{key:<{width}}  {tomllib.loads(text)['title']}")
    elif name in texts:
        click.echo(texts[name], nl=False)
    else:
        raise ModelError(unknown("example", name, texts))


COMMANDS = [examples]
