ixp=1
iyp=2
izp=3
ivpx=4
ivpy=5
ivpz=6
iap=7
inpswarm=8
