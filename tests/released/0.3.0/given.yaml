lr: lr.tif
hr: hr.tif
reference: reference.tif
peak: 2
methods: [Plain=bicubic]
results:
  Rival: {file: rival.npy, scale: "0-255:0-4", axes: "bands,rows,cols"}
