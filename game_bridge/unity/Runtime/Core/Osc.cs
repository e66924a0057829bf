using System;
using System.Collections.Generic;
using System.Text;

namespace Affectloop
{
    /// <summary>The part of OSC that affectloop uses: plain messages of int, float and string.</summary>
    public static class Osc
    {
        public static byte[] Encode(string address, params object[] values)
        {
            var tags = new StringBuilder(",");
            var body = new List<byte>();
            foreach (var value in values)
            {
                if (value is int) body.AddRange(BigEndian(BitConverter.GetBytes((int)value)));
                else if (value is float) body.AddRange(BigEndian(BitConverter.GetBytes((float)value)));
                else AddText(body, (string)value ?? "");
                tags.Append(value is int ? 'i' : value is float ? 'f' : 's');
            }
            var message = new List<byte>();
            AddText(message, address);
            AddText(message, tags.ToString());
            message.AddRange(body);
            return message.ToArray();
        }

        /// <summary>Reads a message of one value. False for anything else.</summary>
        public static bool TryDecode(byte[] data, int length, out string address, out object value)
        {
            var at = 0;
            value = null;
            address = ReadText(data, length, ref at);
            var tags = ReadText(data, length, ref at);
            if (tags == ",s")
            {
                value = ReadText(data, length, ref at);
            }
            else if ((tags == ",i" || tags == ",f") && at + 4 <= length)
            {
                var word = BigEndian(new[] { data[at], data[at + 1], data[at + 2], data[at + 3] });
                value = tags == ",i" ? (object)BitConverter.ToInt32(word, 0) : BitConverter.ToSingle(word, 0);
            }
            return value != null;
        }

        static byte[] BigEndian(byte[] word)
        {
            if (BitConverter.IsLittleEndian) Array.Reverse(word);
            return word;
        }

        static void AddText(List<byte> bytes, string text)
        {
            bytes.AddRange(Encoding.UTF8.GetBytes(text.Replace("\0", "")));
            do bytes.Add(0); while (bytes.Count % 4 != 0);
        }

        static string ReadText(byte[] data, int length, ref int at)
        {
            var end = at < length ? Array.IndexOf(data, (byte)0, at, length - at) : -1;
            if (end < 0) return null;
            var text = Encoding.UTF8.GetString(data, at, end - at);
            at = (end / 4 + 1) * 4;
            return text;
        }
    }
}
