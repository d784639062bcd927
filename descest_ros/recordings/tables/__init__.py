"""CSV files, as people, spreadsheets and ROS's tools save them.

header.py   finds the header among the first lines, and a column by its name
table.py    the rows, and the numbers in their cells
times.py    the time column and its unit, and the stamps of exported headers
exports.py  rostopic's and PlotJuggler's flattened columns as messages again
source.py   a model's signals from a table
"""
