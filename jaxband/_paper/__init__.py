"""The constructions of Csáji and Horváth that stand on their own."""
