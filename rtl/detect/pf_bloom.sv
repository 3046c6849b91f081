// Says whether a recent read started at the same block. It may err either way: it is advice.
//
// A key sets three bits in the young half of one word, and counts as seen if either half has all
// three. After every fourth read one word ages: its young half becomes the old one.

module pf_bloom
  import pf_pkg::*;
#(
    parameter int BloomBits = 3
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic cleared_o,

    input  logic  [Phases-1:0] phase_i,
    input  read_t              read_i,
    input  logic  [       1:0] now_i,
    output logic               seen_o
);

  typedef struct packed {
    logic [31:0] young;
    logic [31:0] old;
  } word_t;

  function automatic logic [31:0] fold();
    logic [31:0] owner, mirrored;
    owner = {read_i.device, read_i.reader};
    for (int i = 0; i < 32; i++) mirrored[i] = owner[31-i];
    return read_i.first[31:0] ^ (32'(read_i.first[47:32]) << 9) ^ mirrored;
  endfunction

  function automatic logic [31:0] stir(logic [31:0] value, int left, int right);
    logic [31:0] sum;
    sum = value + (value << left);
    return sum ^ (sum >> right);
  endfunction

  logic [31:0] hash_q, bits_q;
  logic [BloomBits-1:0] sweep_q;
  logic ageing;
  word_t word, word_d;

  assign ageing = phase_i[5] && now_i == 2'd3;

  always_comb begin
    if (!cleared_o) word_d = '0;
    else if (phase_i[3]) word_d = '{young: word.young | bits_q, old: word.old};
    else word_d = '{young: '0, old: word.young};
  end

  pf_ram #(
      .Width($bits(word_t)),
      .Depth(2 ** BloomBits)
  ) u_words (
      .clk_i,
      .write_i(!cleared_o || phase_i[3] || ageing),
      .waddr_i(phase_i[3] ? hash_q[15+:BloomBits] : sweep_q),
      .wdata_i(word_d),
      .read_i (phase_i[2] || phase_i[4]),
      .raddr_i(phase_i[2] ? hash_q[15+:BloomBits] : sweep_q),
      .rdata_o(word)
  );

  always_ff @(posedge clk_i) begin
    if (phase_i[3]) seen_o <= (word.young & bits_q) == bits_q || (word.old & bits_q) == bits_q;
    if (phase_i[2]) bits_q <= 32'd1 << hash_q[4:0] | 32'd1 << hash_q[9:5] | 32'd1 << hash_q[14:10];
    if (phase_i[1]) hash_q <= stir(stir(hash_q, 15, 16), 7, 13);
    if (phase_i[0]) hash_q <= stir(stir(fold(), 10, 6), 3, 11);

    if (!rst_ni) begin
      sweep_q   <= '0;
      cleared_o <= 1'b0;
    end else if (!cleared_o || ageing) begin
      sweep_q <= sweep_q + 1'b1;
      if (sweep_q == '1) cleared_o <= 1'b1;
    end
  end

  logic unused_fields;
  assign unused_fields = ^read_i;

endmodule
