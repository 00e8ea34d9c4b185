"""The methods and constructions of Csáji and Horváth."""
