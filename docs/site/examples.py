"""Shows the doctest that ends a docstring as code. Markdown would take its >>> for a quotation."""

import griffe


class FencedExamples(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring and ">>>" in obj.docstring.value:
            prose, prompt, example = obj.docstring.value.partition(">>>")
            obj.docstring.value = f"{prose}```pycon\n{prompt}{example}\n```"
