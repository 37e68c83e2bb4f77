"""UN R138.02: the minimum sound of quiet vehicles. Paragraph numbers in this package are its own."""
