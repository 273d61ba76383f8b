# The built-in data sets and sensors. docs/datasets.md describes every key.
# Wavelengths are in nanometres. Band numbers count from 1, rows and columns from 0.
format_version: 1

datasets:
  indian-pines:
    description: Farmland in Indiana (AVIRIS); bundled
    credit: >-
      Baumgardner, Biehl and Landgrebe (2015), Purdue University Research Repository,
      doi:10.4231/R7RX991C, CC BY 3.0. Cropped from the copy in TensorLy.
    cite: baumgardner2015
    file: indian-pines.tif
    sha256: 66f1bd01d4ef45064def5314a4b51497b39a5ee04de7276ce95d8e088a24d1db
    shape: [144, 144, 200]
    srf: ikonos
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25
    wavelengths: [
      400.02, 409.82, 419.62, 429.43, 439.25, 449.07, 458.90, 468.73, 478.57, 488.41, 498.26,
      508.12, 517.98, 527.85, 537.72, 547.60, 557.49, 567.38, 577.28, 587.18, 597.09, 607.01,
      616.93, 626.85, 636.78, 646.72, 656.67, 666.61, 676.57, 686.53, 696.50, 686.91, 696.55,
      706.19, 715.83, 725.47, 735.11, 744.74, 754.38, 764.01, 773.64, 783.27, 792.91, 802.53,
      812.21, 821.79, 831.41, 841.04, 850.66, 860.28, 869.91, 879.53, 889.14, 898.76, 908.38,
      917.99, 927.61, 937.22, 946.83, 956.45, 966.06, 975.66, 985.27, 994.88, 1004.48, 1014.09,
      1023.69, 1033.29, 1042.89, 1052.49, 1062.09, 1071.69, 1081.29, 1090.88, 1100.48, 1110.07,
      1119.66, 1129.25, 1138.84, 1148.43, 1158.02, 1167.61, 1177.19, 1186.77, 1196.36, 1205.94,
      1215.52, 1225.10, 1234.68, 1244.26, 1253.83, 1263.41, 1272.98, 1282.55, 1273.00, 1282.96,
      1292.93, 1302.89, 1312.85, 1322.81, 1332.77, 1342.73, 1352.68, 1422.34, 1432.28, 1442.23,
      1452.17, 1462.11, 1472.05, 1481.99, 1491.92, 1501.86, 1511.79, 1521.73, 1531.66, 1541.59,
      1551.52, 1561.44, 1571.37, 1581.30, 1591.22, 1601.14, 1611.06, 1620.98, 1630.90, 1640.81,
      1650.73, 1660.64, 1670.56, 1680.47, 1690.38, 1700.28, 1710.19, 1720.10, 1730.00, 1739.90,
      1749.81, 1759.71, 1769.60, 1779.50, 1789.40, 1799.29, 1809.19, 1819.08, 1953.26, 1963.25,
      1973.24, 1983.23, 1993.22, 2003.20, 2013.18, 2023.16, 2033.13, 2043.10, 2053.07, 2063.04,
      2073.00, 2082.97, 2092.92, 2102.88, 2112.83, 2122.78, 2132.73, 2142.68, 2152.62, 2162.56,
      2172.50, 2182.43, 2192.37, 2202.30, 2212.22, 2222.15, 2232.07, 2241.99, 2251.90, 2261.82,
      2271.73, 2281.64, 2291.54, 2301.45, 2311.35, 2321.25, 2331.14, 2341.03, 2350.92, 2360.81,
      2370.70, 2380.58, 2390.46, 2400.33, 2410.21, 2420.08, 2429.95, 2439.81, 2449.68, 2459.54,
      2469.40, 2479.25, 2489.11, 2498.96]

  # The three scenes of the FCTN paper, with its protocol, factors and ranks.

  pavia:
    description: Pavia University (ROSIS), as in the FCTN paper
    credit: &pavia-credit Paolo Gamba, University of Pavia (ROSIS).
    file: PaviaU.mat
    untried: true
    urls:
      - https://www.ehu.eus/ccwintco/uploads/e/ee/PaviaU.mat
      - https://github.com/gokriznastic/HybridSN/raw/master/data/PaviaU.mat
      - https://huggingface.co/datasets/danaroth/pavia/resolve/8582000f3769db8e19720efabd0692ad2edfde41/PaviaU.mat
    sha256: 28447fa87f7a5797845e9a189c0da85e23b1d06a4ba7361e5ff44efbf834d2fb
    size_bytes: 34806917
    variable: paviaU
    shape: [610, 340, 103]
    crop: {row: 0, col: 0, rows: 256, cols: 256}
    wavelengths: {first: 430, last: 860}  # Nominal: only the range is published.
    srf: ikonos
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25
    parameters:
      fctn-paper: {factors: [8, 8, 2, 2], ranks: [37, 3, 3, 2, 9, 4, 2, 4, 2, 2]}
    published:
      source: >-
        Jin, Liu, Yang and Wu, IEEE GRSL 2022, Table I. The paper does not say where its crop
        lies; ours is the top left.
      results:
        fctn-paper: {psnr: 36.64, sam: 4.26, ergas: 1.24, q2n: 0.80}
        cnmf: {psnr: 34.41, sam: 5.42, ergas: 1.52, q2n: 0.77}
        hysure: {psnr: 32.99, sam: 7.29, ergas: 2.13, q2n: 0.76}
        ltmr: {psnr: 31.49, sam: 8.6, ergas: 2.56, q2n: 0.69}
        lttr: {psnr: 32.15, sam: 4.13, ergas: 2.56, q2n: 0.67}
        hctr: {psnr: 36.70, sam: 4.45, ergas: 1.34, q2n: 0.74}
        nptsr: {psnr: 32.98, sam: 5.99, ergas: 1.88, q2n: 0.79}

  chikusei:
    description: Chikusei (Hyperspec-VNIR-C), as in the FCTN paper
    credit: &chikusei-credit >-
      Yokoya and Iwasaki, report SAL-2016-05-27, University of Tokyo, CC BY 3.0.
    cite: yokoya2016
    file: HyperspecVNIR_Chikusei_20140729.mat
    archive: Hyperspec_Chikusei_MATLAB.zip
    untried: true
    urls:  # No checksum is published, so the file is checked by its shape.
      - https://www.sal.t.u-tokyo.ac.jp/hyperdata/Hyperspec_Chikusei_MATLAB.zip
      - http://park.itc.u-tokyo.ac.jp/sal/hyperdata/Hyperspec_Chikusei_MATLAB.zip
    size_bytes: 1437816076
    variable: chikusei
    shape: [2517, 2335, 128]
    crop: {row: 1000, col: 1000, rows: 240, cols: 240}
    wavelengths: {first: 362.59, last: 1018.02}
    srf: worldview-2
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25
    parameters:  # The paper gives the first rank as 36 to 40.
      fctn-paper: {factors: [8, 5, 2, 3], ranks: [38, 3, 3, 2, 9, 4, 2, 4, 2, 2]}
    published:
      source: >-
        Jin, Liu, Yang and Wu, IEEE GRSL 2022, Table I. The paper gives neither its crop's position
        nor its eight bands; ours start at row 1000, column 1000, and are WorldView-2's.
        Its HySure figures are identical to those for San Diego, probably by a slip.
      results:
        fctn-paper: {psnr: 36.38, sam: 2.37, ergas: 1.70, q2n: 0.83}
        cnmf: {psnr: 31.58, sam: 4.66, ergas: 2.47, q2n: 0.68}
        hysure: {psnr: 28.99, sam: 7.29, ergas: 2.13, q2n: 0.92}
        ltmr: {psnr: 35.01, sam: 2.9, ergas: 1.88, q2n: 0.79}
        lttr: {psnr: 30.15, sam: 6.3, ergas: 3.47, q2n: 0.75}
        hctr: {psnr: 34.94, sam: 3.25, ergas: 2.48, q2n: 0.79}
        nptsr: {psnr: 33.61, sam: 3.01, ergas: 2.02, q2n: 0.88}

  sandiego:
    description: San Diego airport (AVIRIS), as in the FCTN paper
    credit: &aviris-credit NASA Jet Propulsion Laboratory (AVIRIS).
    # It has no official address. Its copies name the variable differently, and smaller cubes go
    # by the same file name, so it is recognised by its shape.
    file: [Sandiego.mat, Sandiego_full.mat]
    shape: [400, 400, 224]
    crop: {row: 0, col: 0, rows: 200, cols: 200}
    drop_bands: &aviris-bad-bands [1-6, 33-35, 94-97, 107-113, 153-166, 221-224]
    srf: ikonos
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25
    parameters:  # The paper gives the first rank as 42 to 46.
      fctn-paper: {factors: [8, 5, 5], ranks: [44, 2, 2, 8, 5, 5]}
    published:
      source: >-
        Jin, Liu, Yang and Wu, IEEE GRSL 2022, Tables I and II.
        Its HySure figures are identical to those for Chikusei, probably by a slip.
      results:
        fctn-paper: {psnr: 34.12, sam: 2.91, ergas: 0.85, q2n: 0.95}
        cnmf: {psnr: 31.97, sam: 4.72, ergas: 1.08, q2n: 0.92}
        hysure: {psnr: 28.99, sam: 7.29, ergas: 2.13, q2n: 0.92}
        ltmr: {psnr: 30.77, sam: 4.29, ergas: 1.20, q2n: 0.92}
        lttr: {psnr: 28.63, sam: 4.52, ergas: 2.22, q2n: 0.79}
        hctr: {psnr: 30.52, sam: 3.18, ergas: 1.17, q2n: 0.92}
        nptsr: {psnr: 32.50, sam: 4.48, ergas: 1.44, q2n: 0.92}
      without_graph: {psnr: 33.10, sam: 3.20, ergas: 0.95, q2n: 0.90}
    # Nominal: these were calibrated for another AVIRIS flight.
    wavelengths: &aviris-wavelengths [
      365.91, 375.58, 385.25, 394.92, 404.60, 414.28, 423.96, 433.65, 443.35, 453.05, 462.75,
      472.46, 482.17, 491.89, 501.61, 511.34, 521.07, 530.80, 540.54, 550.28, 560.03, 569.78,
      579.54, 589.30, 599.07, 608.84, 618.61, 628.39, 638.17, 647.96, 657.75, 667.54, 655.48,
      665.28, 675.09, 684.88, 694.67, 704.46, 714.24, 724.02, 733.79, 743.55, 753.31, 763.07,
      772.82, 782.56, 792.30, 802.04, 811.76, 821.49, 831.21, 840.92, 850.63, 860.33, 870.03,
      879.72, 889.41, 899.09, 908.77, 918.44, 928.11, 937.77, 947.42, 957.07, 966.72, 976.36,
      986.00, 995.62, 1005.25, 1014.86, 1024.48, 1034.09, 1043.69, 1053.29, 1062.88, 1072.47,
      1082.06, 1091.63, 1101.21, 1110.77, 1120.34, 1129.89, 1139.44, 1148.99, 1158.53, 1168.07,
      1177.60, 1187.13, 1196.65, 1206.16, 1215.67, 1225.18, 1234.68, 1244.17, 1253.66, 1263.14,
      1253.35, 1263.33, 1273.30, 1283.27, 1293.24, 1303.21, 1313.19, 1323.16, 1333.13, 1343.10,
      1353.07, 1363.04, 1373.01, 1382.98, 1392.95, 1402.92, 1412.89, 1422.86, 1432.83, 1442.79,
      1452.76, 1462.73, 1472.70, 1482.66, 1492.63, 1502.60, 1512.57, 1522.53, 1532.50, 1542.46,
      1552.43, 1562.40, 1572.36, 1582.33, 1592.29, 1602.26, 1612.22, 1622.18, 1632.15, 1642.11,
      1652.07, 1662.04, 1672.00, 1681.96, 1691.93, 1701.89, 1711.85, 1721.81, 1731.77, 1741.73,
      1751.69, 1761.66, 1771.62, 1781.58, 1791.54, 1801.50, 1811.45, 1821.41, 1831.37, 1841.33,
      1851.29, 1861.25, 1871.21, 1872.36, 1866.84, 1876.91, 1886.96, 1897.02, 1907.08, 1917.13,
      1927.18, 1937.23, 1947.27, 1957.31, 1967.36, 1977.39, 1987.43, 1997.46, 2007.50, 2017.52,
      2027.55, 2037.58, 2047.60, 2057.62, 2067.64, 2077.65, 2087.66, 2097.68, 2107.68, 2117.69,
      2127.69, 2137.70, 2147.69, 2157.69, 2167.69, 2177.68, 2187.67, 2197.66, 2207.64, 2217.63,
      2227.61, 2237.58, 2247.56, 2257.53, 2267.51, 2277.48, 2287.44, 2297.41, 2307.37, 2317.33,
      2327.29, 2337.24, 2347.20, 2357.15, 2367.09, 2377.04, 2386.99, 2396.93, 2406.87, 2416.80,
      2426.74, 2436.67, 2446.60, 2456.53, 2466.45, 2476.38, 2486.30, 2496.22]

  # Small published crops of the same scenes. Results on them are not comparable with the paper's.

  pavia-crop:
    description: A small crop of Pavia University (ROSIS)
    credit: *pavia-credit
    file: UPavia_Subset.mat
    untried: true
    urls:
      - https://raw.githubusercontent.com/jorgebaccauis/Coded-Aperture-Design-for-Compressive-Spectral-Subspace-Clustering/73e2f90651f32904b33eadc7acc2911b6d48653d/DataBases/UPavia_Subset.mat
    sha256: a86d1bf7c4dc03614a1000aef682e71b481c22f193e2542e3f80b1b0adf41f82
    size_bytes: 1879152
    variable: paviaU
    shape: [140, 80, 103]
    crop: {row: 0, col: 0, rows: 128, cols: 80}
    wavelengths: {first: 430, last: 860}
    srf: ikonos
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25

  chikusei-crop:
    description: A small crop of Chikusei (Hyperspec-VNIR-C)
    credit: *chikusei-credit
    cite: yokoya2016
    file: chikusei_crop.tiff
    untried: true
    urls:
      - https://raw.githubusercontent.com/nourlaban/SSPSR/1063c47b5903cc4817add0d305be7776d7515f1c/output_file.tiff
    sha256: 7716b2a39252f71d8e2a14702454cf9343806d7bb24520c5467e9873148b0751
    size_bytes: 2098681
    shape: [64, 64, 128]
    wavelengths: {first: 362.59, last: 1018.02}
    srf: worldview-2
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25

  sandiego-crop:
    description: A small crop of San Diego airport (AVIRIS)
    credit: *aviris-credit
    file: [Sandiego_crop.mat, Sandiego.mat]
    untried: true
    urls:
      - https://raw.githubusercontent.com/shendb2022/DSC/e6a662ef26db4b387cef7e9566f71c2adbb12983/Sandiego.mat
    sha256: 6b4192566573cbac30afc59cdf486537170eb84f916124bf6601209e3fee00b7
    size_bytes: 2961299
    variable: data
    shape: [100, 100, 224]
    crop: {row: 0, col: 0, rows: 96, cols: 96}
    drop_bands: *aviris-bad-bands
    wavelengths: *aviris-wavelengths
    srf: ikonos
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25

  # The scenes of other papers. Each paper has its own protocol: choose one with --protocol.

  washington-dc:
    description: Washington DC Mall (HYDICE); its wavelengths are not known here
    credit: Spectral Information Technology Application Center of Virginia, through Purdue University.
    file: dc.tif
    archive: Hyperspectral_Project.zip
    untried: true
    urls: [https://engineering.purdue.edu/~biehl/Hyperspectral_Project.zip]
    archive_sha256: 19c3210145afffc3293a2d62a3af43741323f9be867b80c20abdd1afa2e629a4
    size_bytes: 109578046
    shape: [1280, 307, 191]

  pavia-centre:
    description: Pavia Centre (ROSIS)
    credit: *pavia-credit
    file: Pavia.mat
    untried: true
    urls:  # No checksum is known, so the file is checked by its shape.
      - https://www.ehu.eus/ccwintco/uploads/e/e3/Pavia.mat
      - https://huggingface.co/datasets/danaroth/pavia/resolve/main/Pavia.mat
    variable: pavia
    shape: [1096, 715, 102]
    wavelengths: {first: 430, last: 860}
    srf: ikonos

  salinas:
    description: Fields in the Salinas Valley (AVIRIS)
    credit: *aviris-credit
    file: Salinas_corrected.mat
    untried: true
    urls:
      - https://www.ehu.eus/ccwintco/uploads/a/a3/Salinas_corrected.mat
      - https://huggingface.co/datasets/danaroth/salinas/resolve/fc368ffdddd47bed4a3266218f5d315fafd49cb3/Salinas_corrected.mat
    sha256: 5ec1c0d22f56d18ecd336f8e35735863c0f160682e04e0c18ef3f89a3334d87d
    size_bytes: 26552770
    variable: salinas_corrected
    shape: [512, 217, 204]
    srf: ikonos
    # Nominal: San Diego's, less the bands 108-112, 154-167 and 224 that this file lacks.
    wavelengths: [
      365.9, 375.6, 385.2, 394.9, 404.6, 414.3, 424.0, 433.6, 443.4, 453.1, 462.8, 472.5, 482.2,
      491.9, 501.6, 511.3, 521.1, 530.8, 540.5, 550.3, 560.0, 569.8, 579.5, 589.3, 599.1, 608.8,
      618.6, 628.4, 638.2, 648.0, 657.8, 667.5, 655.5, 665.3, 675.1, 684.9, 694.7, 704.5, 714.2,
      724.0, 733.8, 743.5, 753.3, 763.1, 772.8, 782.6, 792.3, 802.0, 811.8, 821.5, 831.2, 840.9,
      850.6, 860.3, 870.0, 879.7, 889.4, 899.1, 908.8, 918.4, 928.1, 937.8, 947.4, 957.1, 966.7,
      976.4, 986.0, 995.6, 1005.2, 1014.9, 1024.5, 1034.1, 1043.7, 1053.3, 1062.9, 1072.5, 1082.1,
      1091.6, 1101.2, 1110.8, 1120.3, 1129.9, 1139.4, 1149.0, 1158.5, 1168.1, 1177.6, 1187.1,
      1196.7, 1206.2, 1215.7, 1225.2, 1234.7, 1244.2, 1253.7, 1263.1, 1253.3, 1263.3, 1273.3,
      1283.3, 1293.2, 1303.2, 1313.2, 1323.2, 1333.1, 1343.1, 1353.1, 1412.9, 1422.9, 1432.8,
      1442.8, 1452.8, 1462.7, 1472.7, 1482.7, 1492.6, 1502.6, 1512.6, 1522.5, 1532.5, 1542.5,
      1552.4, 1562.4, 1572.4, 1582.3, 1592.3, 1602.3, 1612.2, 1622.2, 1632.2, 1642.1, 1652.1,
      1662.0, 1672.0, 1682.0, 1691.9, 1701.9, 1711.8, 1721.8, 1731.8, 1741.7, 1751.7, 1761.7,
      1771.6, 1781.6, 1791.5, 1801.5, 1811.5, 1937.2, 1947.3, 1957.3, 1967.4, 1977.4, 1987.4,
      1997.5, 2007.5, 2017.5, 2027.5, 2037.6, 2047.6, 2057.6, 2067.6, 2077.7, 2087.7, 2097.7,
      2107.7, 2117.7, 2127.7, 2137.7, 2147.7, 2157.7, 2167.7, 2177.7, 2187.7, 2197.7, 2207.6,
      2217.6, 2227.6, 2237.6, 2247.6, 2257.5, 2267.5, 2277.5, 2287.4, 2297.4, 2307.4, 2317.3,
      2327.3, 2337.2, 2347.2, 2357.2, 2367.1, 2377.0, 2387.0, 2396.9, 2406.9, 2416.8, 2426.7,
      2436.7, 2446.6, 2456.5, 2466.4, 2476.4, 2486.3]

  botswana:
    description: The Okavango Delta (Hyperion); its wavelengths are not known here
    credit: NASA (EO-1 Hyperion), prepared by the University of Texas Center for Space Research.
    file: Botswana.mat
    untried: true
    urls:  # No checksum is known, so the file is checked by its shape.
      - https://www.ehu.eus/ccwintco/uploads/7/72/Botswana.mat
      - https://huggingface.co/datasets/danaroth/botswana/resolve/main/Botswana.mat
    variable: Botswana
    shape: [1476, 256, 145]

  ksc:
    description: Kennedy Space Center (AVIRIS); its wavelengths are not known here
    credit: *aviris-credit
    file: KSC.mat
    untried: true
    urls:
      - https://www.ehu.eus/ccwintco/uploads/2/26/KSC.mat
      - https://huggingface.co/datasets/danaroth/kennedy_space_center/resolve/main/KSC.mat
    variable: KSC
    shape: [512, 614, 176]

  cave:
    <<: &cave
      credit: Yasuma, Mitsunaga, Iso and Nayar (2010), Columbia University.
      cite: yasuma2010
      untried: true
      wavelengths: {first: 400, last: 700}
      srf: nikon-d700
      ratio: 8
    description: The CAVE collection of 32 indoor scenes
    file: complete_ms_data
    scenes: "*_ms"
    gains: {watercolors: 257}  # It has 8 bits, and the others 16.
    archive: complete_ms_data.zip
    urls:
      - https://cave.cs.columbia.edu/old/databases/multispectral/zip/complete_ms_data.zip
      - https://www.cs.columbia.edu/CAVE/databases/multispectral/zip/complete_ms_data.zip

  cave-balloons:
    <<: &cave-scene
      <<: *cave
      description: One scene of CAVE, as a small download
    file: balloons_ms
    archive: balloons_ms.zip
    urls: [https://cave.cs.columbia.edu/old/databases/multispectral/zip/balloons_ms.zip]
    archive_sha256: 0ac1bb5aff3327db58ba72d527b1a44d2fa01a6c3f5ef0769d33857301e7af73
    size_bytes: 12532814

  cave-beads:
    <<: *cave-scene
    file: beads_ms
    archive: beads_ms.zip
    urls: [https://cave.cs.columbia.edu/old/databases/multispectral/zip/beads_ms.zip]
    archive_sha256: a3aa8767657082f4318d29be3702027507bbc9e98fb57ba9959f051111ea9a89
    size_bytes: 14522325

  cave-feathers:
    <<: *cave-scene
    file: feathers_ms
    archive: feathers_ms.zip
    urls: [https://cave.cs.columbia.edu/old/databases/multispectral/zip/feathers_ms.zip]
    archive_sha256: c0201abdbed95008aea4d29fb18a1f466319e8e4592883a914326c7ceee1d5cb
    size_bytes: 13103466

  cave-flowers:
    <<: *cave-scene
    file: flowers_ms
    archive: flowers_ms.zip
    urls: [https://cave.cs.columbia.edu/old/databases/multispectral/zip/flowers_ms.zip]
    archive_sha256: ef369ee7e2ec8eb872cde2663cb697fd8d861fb5d784c5459f69ce94116c342f
    size_bytes: 12228490

  cave-stuffed-toys:
    <<: *cave-scene
    file: stuffed_toys_ms
    archive: stuffed_toys_ms.zip
    urls: [https://cave.cs.columbia.edu/old/databases/multispectral/zip/stuffed_toys_ms.zip]
    archive_sha256: 29973d1169dc55d37679d5fa262c524e977c152512b8cce86060589120dad25d
    size_bytes: 12375041

  cave-superballs:
    <<: *cave-scene
    file: superballs_ms
    archive: superballs_ms.zip
    urls: [https://cave.cs.columbia.edu/old/databases/multispectral/zip/superballs_ms.zip]
    archive_sha256: 0683034a657d6b09f3adf31e2a2cb8c04d1c136f62e37f2cf4ac3d79179e8f6c
    size_bytes: 13194505

  harvard: &harvard
    description: The Harvard collection of scenes in daylight
    credit: Chakrabarti and Zickler (2011), Harvard University.
    cite: chakrabarti2011
    file: CZ_hsdb
    scenes: "*.mat"
    archive: CZ_hsdb.tgz
    untried: true
    urls: [http://vision.seas.harvard.edu/hyperspec/d2x5g3/CZ_hsdb.tgz]
    size_bytes: 5300000000
    variable: ref
    wavelengths: {first: 420, last: 720}
    srf: nikon-d700
    ratio: 8

  harvard-indoor:
    <<: *harvard
    description: The Harvard collection of scenes in artificial light
    file: CZ_hsdbi
    archive: CZ_hsdbi.tgz
    urls: [http://vision.seas.harvard.edu/hyperspec/d2x5g3/CZ_hsdbi.tgz]
    size_bytes: 2200000000

# Those named after a paper follow its code or its text. We have not reproduced its figures.
protocols:
  fctn:
    description: The FCTN paper
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25
  noise-free: &noise-free
    description: Lanczos resizing and no noise, as in hif-benchmarking
    ratio: 8
    psf: lanczos
    snr_hsi: none
    snr_msi: none
  edip-net:
    <<: *noise-free
    description: EDIP-Net at ratio 8
    psf: gaussian:size=8,sigma=3.4
  zsl:
    <<: *noise-free
    description: ZSL, which samples each block at its top left
    ratio: 4
    psf: gaussian:size=7,sigma=3
    phase: 0
  clorf:
    description: CLoRF; the sampling phase is our choice
    ratio: 4
    psf: gaussian:size=5,sigma=1
    phase: 0
    snr_hsi: 30
    snr_msi: 30
  miae:
    description: MIAE; the Gaussian's width is our choice
    ratio: 8
    psf: gaussian
    snr_hsi: 30
    snr_msi: 40
  band-noise:
    description: HyperBench's noise at ratio 8, band by band; not its ten kernels or its clipping
    ratio: 8
    psf: gaussian
    snr_hsi: 30
    snr_msi: 40
    noise: band
  pansharpening:
    description: One panchromatic band at PRISMA's ratio, with an MTF of 0.3 at Nyquist
    ratio: 6
    srf: prisma
    psf: mtf:0.3
    snr_hsi: none
    snr_msi: none
  rough:
    description: A pair that is misaligned and has clouds
    ratio: 4
    psf: mtf:0.3
    snr_hsi: 35
    snr_msi: 40
    shift: [3, -2]
    turn: 1
    drift: 0.5
    clouds: 0.05

sensors:
  ikonos:
    description: IKONOS-2
    default_bands: [blue, green, red, nir]
    bands:
      blue: {edges: [445, 516]}
      green: {edges: [506, 595]}
      red: {edges: [632, 698]}
      nir: {edges: [757, 853]}
      pan: {edges: [526, 929]}

  quickbird:
    description: QuickBird-2, by the half heights of its measured curves
    default_bands: [blue, green, red, nir]
    bands:
      blue: {edges: [447, 511]}
      green: {edges: [499, 594]}
      red: {edges: [621, 687]}
      nir: {edges: [756, 873]}
      pan: {edges: [526, 924]}

  worldview-2:
    description: WorldView-2
    default_bands: [coastal, blue, green, yellow, red, red-edge, nir1, nir2]
    bands:
      coastal: {edges: [400, 450]}
      blue: {edges: [450, 510]}
      green: {edges: [510, 580]}
      yellow: {edges: [585, 625]}
      red: {edges: [630, 690]}
      red-edge: {edges: [705, 745]}
      nir1: {edges: [770, 895]}
      nir2: {edges: [862, 954]}  # At half height. The nominal 1040 is the end of a faint tail.
      pan: {edges: [450, 800]}

  worldview-3:
    description: WorldView-3
    default_bands: [coastal, blue, green, yellow, red, red-edge, nir1, nir2]
    bands:
      coastal: {edges: [400, 450]}
      blue: {edges: [450, 510]}
      green: {edges: [510, 580]}
      yellow: {edges: [585, 625]}
      red: {edges: [630, 690]}
      red-edge: {edges: [705, 745]}
      nir1: {edges: [770, 895]}
      nir2: {edges: [863, 948]}  # At half height, as for WorldView-2.
      swir1: {edges: [1195, 1225]}
      swir2: {edges: [1550, 1590]}
      swir3: {edges: [1640, 1680]}
      swir4: {edges: [1710, 1750]}
      swir5: {edges: [2145, 2185]}
      swir6: {edges: [2185, 2225]}
      swir7: {edges: [2235, 2285]}
      swir8: {edges: [2295, 2365]}
      pan: {edges: [450, 800]}

  sentinel-2a:
    description: Sentinel-2A MSI
    bands:
      B1: {centre: 442.7, width: 21}
      B2: {centre: 492.4, width: 66}
      B3: {centre: 559.8, width: 36}
      B4: {centre: 664.6, width: 31}
      B5: {centre: 704.1, width: 15}
      B6: {centre: 740.5, width: 15}
      B7: {centre: 782.8, width: 20}
      B8: {centre: 832.8, width: 106}
      B8A: {centre: 864.7, width: 21}
      B9: {centre: 945.1, width: 20}
      B10: {centre: 1373.5, width: 31}
      B11: {centre: 1613.7, width: 91}
      B12: {centre: 2202.4, width: 175}

  sentinel-2b:
    description: Sentinel-2B MSI
    bands:
      B1: {centre: 442.2, width: 21}
      B2: {centre: 492.1, width: 66}
      B3: {centre: 559.0, width: 36}
      B4: {centre: 664.9, width: 31}
      B5: {centre: 703.8, width: 16}
      B6: {centre: 739.1, width: 15}
      B7: {centre: 779.7, width: 20}
      B8: {centre: 832.9, width: 106}
      B8A: {centre: 864.0, width: 22}
      B9: {centre: 943.2, width: 21}
      B10: {centre: 1376.9, width: 30}
      B11: {centre: 1610.4, width: 94}
      B12: {centre: 2185.7, width: 185}

  sentinel-2c:
    description: Sentinel-2C MSI, with measured centres (but for B9 and B10) and mostly nominal widths
    bands:
      B1: {centre: 444.2, width: 20}
      B2: {centre: 489.0, width: 65}
      B3: {centre: 560.6, width: 35}
      B4: {centre: 666.5, width: 30}
      B5: {centre: 707.1, width: 15}
      B6: {centre: 741.1, width: 15}
      B7: {centre: 784.7, width: 20}
      B8: {edges: [786, 881]}  # At half height.
      B8A: {centre: 865.6, width: 20}
      B9: {centre: 945, width: 20}
      B10: {centre: 1375, width: 30}
      B11: {centre: 1612.0, width: 90}
      B12: {centre: 2191.3, width: 180}

  superdove:
    description: PlanetScope SuperDove (PSB.SD)
    bands:
      coastal_blue: {edges: [431, 452]}
      blue: {edges: [465, 515]}
      green_i: {edges: [513, 549]}
      green: {edges: [547, 583]}
      yellow: {edges: [600, 620]}
      red: {edges: [650, 680]}
      rededge: {edges: [697, 713]}
      nir: {edges: [845, 885]}

  landsat-8:
    description: Landsat 8 OLI
    default_bands: &oli-defaults [B1, B2, B3, B4, B5, B6, B7]
    bands: &oli-bands
      B1: {edges: [435, 451]}
      B2: {edges: [452, 512]}
      B3: {edges: [533, 590]}
      B4: {edges: [636, 673]}
      B5: {edges: [851, 879]}
      B6: {edges: [1566, 1651]}
      B7: {edges: [2107, 2294]}
      B8: {edges: [503, 676]}
      B9: {edges: [1363, 1384]}

  landsat-9:
    description: Landsat 9 OLI-2, taken to have the bands of OLI
    default_bands: *oli-defaults
    bands: *oli-bands

  prisma:
    description: PRISMA's panchromatic camera
    bands:
      pan: {edges: [400, 700]}

  nikon-d700:
    description: Nikon D700, approximately, by simple curves with the measured edges at half height
    bands:
      red: {edges: [580, 700]}  # The curve in use has no infrared filter, and stays high.
      green: {centre: 538, fwhm: 85}
      blue: {centre: 461, fwhm: 80}

  rgb:
    description: A generic colour camera
    bands:
      red: {centre: 600, fwhm: 70}
      green: {centre: 535, fwhm: 85}
      blue: {centre: 460, fwhm: 80}
