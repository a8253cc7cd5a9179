iux=1
iuy=2
iuz=3
ilnrho=4
