"""The verbs: a model in, a labelled result out. Nothing here prints."""
